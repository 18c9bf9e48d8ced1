// As much HTTP as a Prometheus scrape needs. prometheus-cpp's own server runs on threads with small
// stacks, which OpenBLAS's thread-local storage overflows.
#pragma once

#include <functional>
#include <string>

#include "proto/direct/descriptor.h"

namespace factord::server {

// Answers one request, with the page for GET /metrics. A client gets two seconds for either half.
void AnswerScrape(const Descriptor& socket, const std::function<std::string()>& page);

}  // namespace factord::server
