#include "engine/symbolic/rank_map.h"

#include <algorithm>
#include <array>
#include <set>
#include <utility>

namespace factord::engine {
namespace {

// By how much a half may exceed its due.
constexpr double kImbalance = 0.02;

int GridRows(int size) {
  int rows = 1;
  for (int divisor = 2; divisor * divisor <= size; ++divisor) {
    if (size % divisor == 0) rows = divisor;
  }
  return rows;
}

class RankMapper {
 public:
  RankMapper(const Analysis& analysis, int ranks)
      : tree_(analysis.tasks), below_(tree_.tasks.size(), 0), map_{ranks, {}} {
    map_.teams.resize(tree_.tasks.size());
  }

  RankMap Run() {
    Forest roots;
    for (Index task = 0; task < std::ssize(tree_.tasks); ++task) {
      below_[task] += tree_.tasks[task].work;
      if (const Index parent = tree_.tasks[task].parent; parent != kNone) {
        below_[parent] += below_[task];
      } else {
        roots.emplace(-below_[task], task);
      }
    }
    Divide(std::move(roots), 0, map_.ranks);
    return std::move(map_);
  }

 private:
  // Subtrees, the largest first: their work negated, and their roots.
  using Forest = std::set<std::pair<double, Index>>;

  void Divide(Forest forest, int first, int size) {
    if (size == 1) return Give(forest, first);
    const std::array<int, 2> sizes = {size / 2, size - size / 2};
    double work = 0;
    for (const auto& [negated, root] : forest) work -= negated;
    std::vector<Index> above;
    std::array<Forest, 2> halves;
    // A try costs as much as the forest is large, so a large one is tried seldom.
    for (size_t next_try = 0; !forest.empty();) {
      const Index largest = forest.begin()->second;
      const bool leaf = tree_.children[largest].empty() && !tree_.tasks[largest].tiled;
      if (leaf || above.size() >= next_try) {
        if (Split(forest, work, sizes, halves) || leaf) break;
        next_try = above.size() + forest.size() / 16;
      }
      halves = {};
      forest.erase(forest.begin());
      work -= tree_.tasks[largest].work;
      above.push_back(largest);
      for (const Index child : tree_.children[largest]) forest.emplace(-below_[child], child);
    }
    Share(std::move(above), first, size);
    Divide(std::move(halves[0]), first, sizes[0]);
    Divide(std::move(halves[1]), first + sizes[0], sizes[1]);
  }

  // Each subtree goes where most is lacking. Returns whether that came out even.
  static bool Split(const Forest& forest, double work, const std::array<int, 2>& sizes,
                    std::array<Forest, 2>& halves) {
    const double each = work / (sizes[0] + sizes[1]);
    std::array<double, 2> lacking = {each * sizes[0], each * sizes[1]};
    for (const auto& subtree : forest) {
      // Rank 0 has the matrix to hold too, so a tie goes to the others.
      const int half = lacking[0] > lacking[1] ? 0 : 1;
      lacking[half] += subtree.first;
      halves[half].insert(halves[half].end(), subtree);
    }
    return -lacking[0] <= kImbalance * each * sizes[0] &&
           -lacking[1] <= kImbalance * each * sizes[1];
  }

  void Give(const Forest& forest, int rank) {
    std::vector<Index> stack;
    for (const auto& [negated, root] : forest) stack.push_back(root);
    while (!stack.empty()) {
      const Index task = stack.back();
      stack.pop_back();
      map_.teams[task] = {.first = rank};
      stack.insert(stack.end(), tree_.children[task].begin(), tree_.children[task].end());
    }
  }

  // A run of small fronts cannot be shared. Each rank gets a stretch of those, so that a long chain
  // of them is spread too, and changes ranks seldom.
  void Share(std::vector<Index> tasks, int first, int size) {
    std::ranges::sort(tasks);
    double small = 0;
    for (const Index task : tasks) small += tree_.tasks[task].tiled ? 0 : tree_.tasks[task].work;
    double before = 0;
    int turn = 0;
    for (const Index task : tasks) {
      if (tree_.tasks[task].tiled) {
        map_.teams[task] = {first, size, GridRows(size), turn = (turn + 1) % size};
      } else {
        const int stretch = std::min(size - 1, static_cast<int>(size * before / small));
        map_.teams[task] = {.first = first + size - 1 - stretch};
        before += tree_.tasks[task].work;
      }
    }
  }

  const TaskTree& tree_;
  // By task, the work of its subtree.
  std::vector<double> below_;
  RankMap map_;
};

}  // namespace

std::vector<Index> Team::LastUses(Index tiles) const {
  std::vector<Index> last(Offset{size} * tiles, 0);
  for (Index column = 1; column < tiles; ++column) {
    for (Index row = column; row < tiles; ++row) {
      const Offset start = Offset{TileOwner(row, column) - first} * tiles;
      last[start + row] = last[start + column] = column;
    }
  }
  return last;
}

RankMap MapToRanks(const Analysis& analysis, int ranks) {
  return RankMapper(analysis, ranks).Run();
}

}  // namespace factord::engine
