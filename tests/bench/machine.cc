// Prints the machine's limits at OMP_NUM_THREADS threads: dgemm's flops and memory's bytes, a
// second.
#include <cblas.h>
#include <omp.h>

#include <algorithm>
#include <cstdint>
#include <cstdio>
#include <vector>

namespace {

template <typename Work>
double BestRate(double amount, Work work) {
  double best = 0;
  for (int repeat = 0; repeat < 5; ++repeat) {
    const double start = omp_get_wtime();
    work();
    best = std::max(best, amount / (omp_get_wtime() - start));
  }
  return best;
}

}  // namespace

int main() {
  constexpr int kOrder = 2048;
  // Larger than any cache.
  constexpr std::int64_t kCount = std::int64_t{1} << 27;
  std::vector<double> data(kCount, 1);
  const double* a = data.data();
  double* c = data.data() + kCount / 2;
  std::printf("dgemm %g\n", BestRate(2.0 * kOrder * kOrder * kOrder, [&] {
                cblas_dgemm(CblasColMajor, CblasNoTrans, CblasTrans, kOrder, kOrder, kOrder, 1, a,
                            kOrder, a, kOrder, 0, c, kOrder);
              }));

  double sum = 0;
  std::printf("bandwidth %g\n", BestRate(kCount * sizeof(double), [&] {
                constexpr int kChunk = 1 << 20;
#pragma omp parallel for reduction(+ : sum)
                for (std::int64_t k = 0; k < kCount / 2; k += kChunk) {
                  sum += cblas_ddot(kChunk, a + k, 1, c + k, 1);
                }
              }));
  return sum > 0 ? 0 : 1;
}
