#include "engine/order/metis_guard.h"

#include <elf.h>
#include <link.h>
#include <metis.h>
#include <sys/mman.h>
#include <unistd.h>

#include <array>
#include <csetjmp>
#include <csignal>
#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <span>
#include <utility>

#include "absl/strings/str_cat.h"

// METIS's record of a thread's allocations, which not every entry point keeps. Its header does not
// declare these.
extern "C" [[gnu::weak, gnu::visibility("default")]] int gk_malloc_init();
extern "C" [[gnu::weak, gnu::visibility("default")]] void gk_malloc_cleanup(int show_statistics);

namespace factord::engine {
namespace {

using Handler = void (*)(int);
using Address = ElfW(Addr);

// What libc would hold for the process.
struct CallState {
  std::uint64_t random = 1;
  std::array<Handler, NSIG> handlers{};
  std::jmp_buf escape;
  bool recording = false;
};

thread_local CallState* current = nullptr;

// One function that METIS imports.
struct Import {
  const char* name;
  void* replacement;
  // Where calls from outside CallMetis go.
  void* original;
  void** slot = nullptr;
  bool read_only = false;
};

enum ImportNumber { kRand, kSrand, kRaise, kSignal, kSysvSignal, kImports };

Import& ImportOf(int number);

template <class Function>
Function* Original(int number) {
  return reinterpret_cast<Function*>(ImportOf(number).original);
}

int Rand() {
  CallState* const state = current;
  if (state == nullptr) return Original<int()>(kRand)();
  state->random = state->random * 6364136223846793005U + 1442695040888963407U;
  return static_cast<int>(state->random >> 33);
}

void Srand(unsigned seed) {
  if (current == nullptr) return Original<void(unsigned)>(kSrand)(seed);
  current->random = seed;
}

int Raise(int number) {
  if (current == nullptr) return Original<int(int)>(kRaise)(number);
  // METIS's own handler jumps back to its entry point, but not every entry point installs it.
  if (current->handlers[number] != nullptr) current->handlers[number](number);
  std::longjmp(current->escape, 1);
}

template <int kImport>
Handler Signal(int number, Handler handler) {
  if (current == nullptr) return Original<Handler(int, Handler)>(kImport)(number, handler);
  return std::exchange(current->handlers[number], handler);
}

Import& ImportOf(int number) {
  const auto import = [](const char* name, auto* replacement, auto* original) {
    return Import{name, reinterpret_cast<void*>(replacement), reinterpret_cast<void*>(original)};
  };
  static std::array<Import, kImports> imports = {
      import("rand", &Rand, &rand), import("srand", &Srand, &srand),
      import("raise", &Raise, &raise), import("signal", &Signal<kSignal>, &signal),
      import("__sysv_signal", &Signal<kSysvSignal>, &sysv_signal)};
  return imports[number];
}

// NOLINTBEGIN(performance-no-int-to-ptr): ELF tables hold addresses as integers.
void WriteSlot(const Import& import, void* value) {
  const auto page_size = static_cast<Address>(sysconf(_SC_PAGESIZE));
  void* const page = reinterpret_cast<void*>(reinterpret_cast<Address>(import.slot) & -page_size);
  if (import.read_only && mprotect(page, page_size, PROT_READ | PROT_WRITE) != 0) return;
  __atomic_store_n(import.slot, value, __ATOMIC_RELEASE);
  if (import.read_only) mprotect(page, page_size, PROT_READ);
}

// A shared library as the loader has mapped it.
class LoadedLibrary {
 public:
  explicit LoadedLibrary(const dl_phdr_info& info)
      : base_(info.dlpi_addr), segments_(info.dlpi_phdr, info.dlpi_phnum) {}

  void RedirectImports() const {
    const auto* const symbols = Table<ElfW(Sym)>(DT_SYMTAB);
    const auto* const names = Table<char>(DT_STRTAB);
    for (const auto& [table, size] : {std::pair{DT_JMPREL, DT_PLTRELSZ}, {DT_RELA, DT_RELASZ}}) {
      for (const auto& relocation :
           std::span(Table<ElfW(Rela)>(table), DynamicValue(size) / sizeof(ElfW(Rela)))) {
        Redirect(names + symbols[ELF64_R_SYM(relocation.r_info)].st_name,
                 base_ + relocation.r_offset);
      }
    }
  }

 private:
  Address DynamicValue(int tag) const {
    for (const auto& segment : segments_) {
      if (segment.p_type != PT_DYNAMIC) continue;
      for (const auto* entry = reinterpret_cast<const ElfW(Dyn)*>(base_ + segment.p_vaddr);
           entry->d_tag != DT_NULL; ++entry) {
        if (entry->d_tag == tag) return entry->d_un.d_val;
      }
    }
    return 0;
  }

  // Some loaders relocate the addresses in the dynamic section, and some do not.
  template <class T>
  const T* Table(int tag) const {
    const Address address = DynamicValue(tag);
    return reinterpret_cast<const T*>(address < base_ ? base_ + address : address);
  }

  bool InSegment(ElfW(Word) type, Address address) const {
    for (const auto& segment : segments_) {
      if (segment.p_type == type && address - base_ - segment.p_vaddr < segment.p_memsz)
        return true;
    }
    return false;
  }

  void Redirect(const char* name, Address address) const {
    for (int number = 0; number < kImports; ++number) {
      Import& import = ImportOf(number);
      if (import.slot != nullptr || std::strcmp(name, import.name) != 0) continue;
      import.slot = reinterpret_cast<void**>(address);
      // The loader protects whole pages only, so the last byte of the page decides.
      import.read_only = InSegment(PT_GNU_RELRO, address | (sysconf(_SC_PAGESIZE) - 1));
      // A slot that is not yet bound leads into the library, to a stub that would overwrite it.
      if (!InSegment(PT_LOAD, reinterpret_cast<Address>(*import.slot))) {
        import.original = *import.slot;
      }
      WriteSlot(import, import.replacement);
    }
  }

  Address base_;
  std::span<const ElfW(Phdr)> segments_;
};
// NOLINTEND(performance-no-int-to-ptr)

// Undone when this code is unloaded, since METIS may stay.
class Redirection {
 public:
  Redirection() {
    const int found = dl_iterate_phdr(
        [](dl_phdr_info* info, size_t, void*) {
          if (std::strstr(info->dlpi_name, "/libmetis.so") == nullptr) return 0;
          LoadedLibrary(*info).RedirectImports();
          return 1;
        },
        nullptr);
    complete_ = found != 0;
    for (int number = 0; number < kImports; ++number) {
      const Import& import = ImportOf(number);
      complete_ &= import.slot == nullptr || *import.slot == import.replacement;
    }
  }

  ~Redirection() {
    for (int number = 0; number < kImports; ++number) {
      const Import& import = ImportOf(number);
      if (import.slot != nullptr && *import.slot == import.replacement) {
        WriteSlot(import, import.original);
      }
    }
  }

  bool complete() const { return complete_; }

 private:
  bool complete_ = true;
};

int CallWithEscape(CallState& state, absl::FunctionRef<int()> call) {
  if (setjmp(state.escape) != 0) return METIS_ERROR_MEMORY;
  return call();
}

}  // namespace

absl::Status CallMetis(absl::FunctionRef<int()> call) {
  static const Redirection redirection;
  if (!redirection.complete()) {
    return absl::FailedPreconditionError(
        "METIS cannot be isolated from this process; choose another ordering");
  }
  CallState state;
  current = &state;
  const int code = CallWithEscape(state, [&] {
    state.recording = gk_malloc_init != nullptr && gk_malloc_init() != 0;
    return call();
  });
  // Frees what a call that failed has left.
  if (state.recording) gk_malloc_cleanup(0);
  current = nullptr;
  if (code == METIS_OK) return absl::OkStatus();
  if (code == METIS_ERROR_MEMORY) return absl::ResourceExhaustedError("METIS ran out of memory");
  return absl::InternalError(absl::StrCat("METIS failed with code ", code));
}

}  // namespace factord::engine
