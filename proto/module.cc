#include "proto/module.h"

#include <dlfcn.h>

namespace factord {

const char* Version() { return FACTORD_VERSION; }

std::string ModuleFolder() {
  Dl_info self{};
  dladdr(reinterpret_cast<void*>(&Version), &self);
  const std::string path = self.dli_fname != nullptr ? self.dli_fname : "";
  return path.substr(0, path.rfind('/') + 1);
}

}  // namespace factord
