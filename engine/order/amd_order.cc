#include "engine/order/amd_order.h"

#include <amd.h>

#include <algorithm>
#include <array>
#include <limits>

#include "engine/base/status_macros.h"

namespace factord::engine {
namespace {

constexpr Offset kVertexArrays = 9;

// AMD compacts its lists when it runs out of room; a fifth to spare makes that rare.
Offset ListRoom(const Graph& graph) {
  return graph.arcs() + graph.arcs() / 5 + 2 * Offset{graph.size()};
}

// Calls AMD's kernel, which spares the checks and the symmetrization of its driver.
template <class Integer, class Kernel>
absl::StatusOr<std::vector<Index>> Run(const Graph& graph, const Context& context, Kernel kernel) {
  const Offset size = graph.size();
  const Offset room = ListRoom(graph);
  FACTORD_ASSIGN_OR_RETURN(
      const Buffer workspace,
      context.memory->Allocate((kVertexArrays * size + room) * Offset{sizeof(Integer)}));
  const auto array = [&](Offset number) { return workspace.As<Integer>() + number * size; };
  Integer* const start = array(0);
  Integer* const length = array(1);
  Integer* const order = array(2);
  Integer* const lists = array(kVertexArrays);
  for (Index vertex = 0; vertex < size; ++vertex) {
    start[vertex] = static_cast<Integer>(graph.start[vertex]);
    length[vertex] = graph.Degree(vertex);
  }
  std::ranges::copy(graph.adjacent, lists);
  std::array<double, AMD_CONTROL> control{};
  std::array<double, AMD_INFO> info{};
  amd_defaults(control.data());
  kernel(size, start, lists, length, room, graph.arcs(), array(3), array(4), order, array(5),
         array(6), array(7), array(8), control.data(), info.data());
  return std::vector<Index>(order, order + size);
}

}  // namespace

absl::StatusOr<std::vector<Index>> OrderByAmd(const Graph& graph, const Context& context) {
  if (ListRoom(graph) < std::numeric_limits<int>::max()) return Run<int>(graph, context, amd_2);
  return Run<SuiteSparse_long>(graph, context, amd_l2);
}

}  // namespace factord::engine
