// The command line of factorctl.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "factord/client.h"

namespace factord::cli {

// Of the commands that take a matrix. Paths, lists and names are empty where they were not given.
struct SolveArguments {
  std::string matrix_path;
  std::string rhs_path;
  std::string out_path;
  std::string order_path;
  std::string save_order_path;
  std::string scales_path;
  // As files::ReadIndices takes them.
  std::string schur;
  std::string components;
  // Where to store the factor, and which stored one to use instead of a matrix.
  std::string name;
  std::string factor_name;
  // The tenant that has shared that one.
  std::string owner;
  bool embedded_rhs = false;
  bool sparse_rhs = false;
  bool determinant = false;
  bool condition = false;
  bool sparse_schur = false;
  InverseEntries inverse_entries = InverseEntries::kDiagonal;
  std::optional<MatrixType> mtype;
  Precision precision = Precision::kDouble;
  AnalyzeOptions analyze;
  FactorOptions factor;
  SolveOptions solve;
  // Parsed here, and copied into the options above if any was given.
  MetisOptions metis;
  MultilevelOptions multilevel;
};

struct StoreArguments {
  std::vector<std::string> names;
  std::string name;
  std::string archive_path;
  bool trusted = false;
  std::string owner;
  std::vector<std::string> tenants;
  bool shared = false;
};

struct StatusArguments {
  bool watch = false;
  double interval_seconds = 1;
  // 0 is no end.
  int count = 0;
  // To be cancelled.
  std::vector<std::string> jobs;
};

enum class Command {
  kSolve,
  kInspect,
  kSchur,
  kInverse,
  kStatus,
  kCancel,
  kList,
  kVerify,
  kRemove,
  kShare,
  kExport,
  kImport
};

struct Arguments {
  Command command = Command::kSolve;
  bool json = false;
  std::optional<double> timeout_seconds;
  // Parsed here, and copied into `client`.
  std::optional<double> reconnect_seconds;
  ClientOptions client;
  SolveArguments solve;
  StoreArguments store;
  StatusArguments status;
};

// False if the command line asked for help or the version, which has then been printed. After a
// failure only `arguments.json` is meaningful.
Result<bool> ParseArguments(int argc, const char* const* argv, Arguments& arguments);

}  // namespace factord::cli
