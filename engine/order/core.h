// Sets aside the vertices whose place in the order needs no search.
#pragma once

#include <optional>
#include <span>
#include <vector>

#include "engine/order/graph.h"

namespace factord::engine {

// Trees that hang from the graph go first, and so do the vertices that merely lie on an edge of a
// mesh. Dense vertices go last: they make minimum degree quadratic and hide the separators of the
// rest. What remains is the core.
class Core {
 public:
  // `whole` must outlive this.
  explicit Core(const Graph& whole);

  const Graph& whole() const { return whole_; }
  const Graph& graph() const { return part_ ? *part_ : whole_; }
  Offset Bytes() const { return part_ ? part_->Bytes() + 4 * Offset{whole_.size()} : 0; }

  // From an order of the core to one of the whole graph.
  std::vector<Index> Complete(std::span<const Index> order) const;

 private:
  void RemoveTreesAndDenseVertices();
  void RemoveLinks();

  const Graph& whole_;
  std::vector<Index> first_;
  std::vector<Index> last_;
  // Absent while the core is the whole.
  std::optional<Graph> part_;
  // The vertex of the whole for each of the part.
  std::vector<Index> kept_;
};

}  // namespace factord::engine
