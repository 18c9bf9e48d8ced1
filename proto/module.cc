#include "proto/module.h"

namespace factord {

const char* Version() { return FACTORD_VERSION; }

}  // namespace factord
