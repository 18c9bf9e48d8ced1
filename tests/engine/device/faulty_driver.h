// Makes one call of any driver fail.
#pragma once

#include <atomic>
#include <cstdio>
#include <cstdlib>
#include <utility>

#include "engine/cuda/gpu.h"

namespace factord::engine::test {

// cudaErrorLaunchFailure, CUBLAS_STATUS_EXECUTION_FAILED and CUSOLVER_STATUS_EXECUTION_FAILED.
inline constexpr int kInjectedCuda = 719;
inline constexpr int kInjectedCublas = 13;
inline constexpr int kInjectedCusolver = 6;

// Counts the calls of the driver and of its devices together, from 0.
class FaultyDriver final : public gpu::Driver {
 public:
  // A negative `fail_at` fails none.
  FaultyDriver(gpu::Driver& inner, Offset fail_at) : inner_(inner), fail_at_(fail_at) {}

  Offset calls() const { return calls_; }
  bool fired() const { return fired_; }
  // Counts from the next call.
  void FailAfter(Offset calls) { fail_at_ = calls_ + calls; }

  gpu::Fault Count(int* devices) override { return Fails() ? kCuda : inner_.Count(devices); }
  gpu::Fault Describe(int device, gpu::Properties* properties) override {
    return Fails() ? kCuda : inner_.Describe(device, properties);
  }
  gpu::Fault Open(int device, std::unique_ptr<gpu::Gpu>* opened) override {
    const gpu::Fault fault = Fails() ? kCuda : inner_.Open(device, opened);
    if (!fault.failed()) *opened = std::make_unique<FaultyGpu>(*this, std::move(*opened));
    return fault;
  }
  double least_flops() const override { return inner_.least_flops(); }

 private:
  using Fault = gpu::Fault;
  using Library = Fault::Library;
  static constexpr Fault kCuda = {Library::kCuda, kInjectedCuda, "a call", "injected"};
  static constexpr Fault kCublas = {Library::kCublas, kInjectedCublas, "a call", "injected"};
  static constexpr Fault kCusolver = {Library::kCusolver, kInjectedCusolver, "a call", "injected"};

  class FaultyGpu final : public gpu::Gpu {
   public:
    FaultyGpu(FaultyDriver& driver, std::unique_ptr<Gpu> inner)
        : driver_(driver), inner_(std::move(inner)) {}

    Fault FreeMemory(Offset* bytes) override { return Fails() ? kCuda : inner_->FreeMemory(bytes); }
    Fault AllocatePinned(Offset bytes, std::byte** pinned) override {
      return Fails() ? kCuda : inner_->AllocatePinned(bytes, pinned);
    }
    Fault Allocate(Offset bytes, gpu::Address* address) override {
      return Fails() ? kCuda : inner_->Allocate(bytes, address);
    }
    Fault Free(gpu::Address address) override { return Fails() ? kCuda : inner_->Free(address); }
    Fault Upload(gpu::Address to, const std::byte* pinned, Offset bytes) override {
      return Fails() ? kCuda : inner_->Upload(to, pinned, bytes);
    }
    Fault Download(std::byte* pinned, gpu::Address from, Offset bytes) override {
      return Fails() ? kCuda : inner_->Download(pinned, from, bytes);
    }
    Fault Record(int event, gpu::Stream stream) override {
      return Fails() ? kCuda : inner_->Record(event, stream);
    }
    Fault Wait(gpu::Stream stream, int event) override {
      return Fails() ? kCuda : inner_->Wait(stream, event);
    }
    Fault Synchronize(int event) override { return Fails() ? kCuda : inner_->Synchronize(event); }
    Fault Launch(gpu::Kernel kernel, ScalarType scalar, gpu::Address items, Index count,
                 Index parts) override {
      return Fails() ? kCuda : inner_->Launch(kernel, scalar, items, count, parts);
    }
    Fault Update(ScalarType scalar, const gpu::UpdateItem& item) override {
      return Fails() ? kCublas : inner_->Update(scalar, item);
    }
    Fault SolveRows(ScalarType scalar, const gpu::SolveRowsItem& item) override {
      return Fails() ? kCublas : inner_->SolveRows(scalar, item);
    }
    Fault Cholesky(ScalarType scalar, const gpu::DeviceMatrix& lower, gpu::Address info) override {
      return Fails() ? kCusolver : inner_->Cholesky(scalar, lower, info);
    }

   private:
    bool Fails() {
      if (failed_) {
        std::fputs("a GPU was used after its fault\n", stderr);
        std::abort();
      }
      return failed_ = driver_.Fails();
    }

    FaultyDriver& driver_;
    const std::unique_ptr<Gpu> inner_;
    bool failed_ = false;
  };

  bool Fails() { return calls_++ == fail_at_ && (fired_ = true); }

  gpu::Driver& inner_;
  std::atomic<Offset> fail_at_;
  std::atomic<Offset> calls_ = 0;
  std::atomic<bool> fired_ = false;
};

}  // namespace factord::engine::test
