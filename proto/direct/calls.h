// What both ends know about the calls of rpc.proto and their metadata.
#pragma once

#include "factord/v1/rpc.pb.h"

namespace factord {

inline constexpr char kAfterKey[] = "factord-after";
inline constexpr char kAuthorizationKey[] = "authorization";
inline constexpr char kBearer[] = "Bearer ";

// Whether a call leaves handles and names as they are, so that it can be repeated at will.
inline bool OnlyReads(const v1::Request& request) {
  switch (request.call_case()) {
    case v1::Request::kStatus:
    case v1::Request::kReadOrder:
    case v1::Request::kSolve:
    case v1::Request::kDescribe:
    case v1::Request::kExportFactor:
    case v1::Request::kList:
      return true;
    case v1::Request::kTask: {
      const v1::Task& task = request.task();
      return !(task.has_analyze() || task.has_factor() || task.has_update() ||
               task.has_alter_diagonal() || task.has_set_threads() || task.has_share_name());
    }
    default:
      return false;
  }
}

}  // namespace factord
