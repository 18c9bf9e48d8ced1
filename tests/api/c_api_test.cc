// What only the C API has, and the environment.
#include <cstddef>
#include <cstdlib>

#include "factord/factord.h"
#include "tests/api/fixture.h"

namespace factord::test {
namespace {

using enum StatusCode;

// Sets a variable for its lifetime.
class Environment {
 public:
  Environment(const char* name, const std::string& value) : name_(name) {
    setenv(name, value.c_str(), 1);
  }
  ~Environment() { unsetenv(name_); }

 private:
  const char* name_;
};

class CApi : public testing::Test {
 protected:
  CApi() {
    EXPECT_EQ(factord_connect(nullptr, &client_), FACTORD_OK);
    EXPECT_EQ(factord_open(client_, nullptr, &handle_), FACTORD_OK);
    const factord_pattern pattern = {sizeof(pattern),
                                     2,
                                     FACTORD_TRIPLETS,
                                     1,
                                     {FACTORD_INT32, kIndices, 2},
                                     {FACTORD_INT32, kIndices, 2}};
    EXPECT_EQ(factord_analyze(handle_, &pattern, {}, nullptr, nullptr, nullptr), FACTORD_OK);
  }
  ~CApi() override {
    factord_disconnect(client_);
    factord_close(handle_);
  }

  static constexpr std::int32_t kIndices[] = {1, 2};
  static constexpr double kDiagonal[] = {2, 4};
  static constexpr factord_input kValues = {FACTORD_DOUBLE, kDiagonal, 2};
  const Environment embedded_{"FACTORD_ADDRESS", ""};
  const Environment no_store_{"FACTORD_STORE", ""};
  factord_client* client_ = nullptr;
  factord_handle* handle_ = nullptr;
};

TEST_F(CApi, AnOlderProgramsStructsAreNotOverrun) {
  factord_factor_options options{};
  options.size = offsetof(factord_factor_options, threshold);
  options.scaling = 99;
  factord_factor_report report{};
  report.size = offsetof(factord_factor_report, singular_row);
  report.singular_row = 77;
  ASSERT_EQ(factord_factor(handle_, kValues, &options, nullptr, &report), FACTORD_OK);
  EXPECT_EQ(report.rank, 2);
  EXPECT_EQ(report.singular_row, 77);
}

TEST_F(CApi, ANewerProgramsOptionIsRefusedOnlyIfItIsSet) {
  struct {
    factord_factor_options known;
    std::int64_t newer;
  } options{};
  options.known.size = sizeof(options);
  struct {
    factord_factor_report known;
    std::int64_t newer = 77;
  } report{};
  report.known.size = sizeof(report);
  EXPECT_EQ(factord_factor(handle_, kValues, &options.known, nullptr, &report.known), FACTORD_OK);
  EXPECT_EQ(report.newer, 0);
  options.newer = 1;
  EXPECT_EQ(factord_factor(handle_, kValues, &options.known, nullptr, nullptr),
            FACTORD_UNIMPLEMENTED);
}

TEST_F(CApi, CarelessArgumentsAreRefused) {
  const factord_factor_options no_size{};
  EXPECT_EQ(factord_factor(handle_, kValues, &no_size, nullptr, nullptr), FACTORD_INVALID_ARGUMENT);
  factord_close(nullptr);
  EXPECT_NE(std::string(factord_last_error()).find("sizeof"), std::string::npos);
  for (const factord_input values : {factord_input{FACTORD_DOUBLE, nullptr, 2},
                                     {FACTORD_DOUBLE, kDiagonal, -2},
                                     {99, kDiagonal, 2}}) {
    EXPECT_EQ(factord_factor(handle_, values, nullptr, nullptr, nullptr), FACTORD_INVALID_ARGUMENT);
  }
  EXPECT_EQ(factord_analyze(handle_, nullptr, {}, nullptr, nullptr, nullptr),
            FACTORD_INVALID_ARGUMENT);
  EXPECT_EQ(factord_open(client_, nullptr, nullptr), FACTORD_INVALID_ARGUMENT);
  EXPECT_EQ(factord_connect(nullptr, nullptr), FACTORD_INVALID_ARGUMENT);
  EXPECT_EQ(factord_export(handle_, 1, nullptr, nullptr), FACTORD_INVALID_ARGUMENT);
}

TEST_F(CApi, TheOrderComesInEitherWidthAndInThePatternsBase) {
  std::int32_t columns[2] = {};
  std::int64_t rows[2] = {};
  ASSERT_EQ(factord_read_order(handle_, {FACTORD_INT32, columns, 2}, {FACTORD_INT64, rows, 2}),
            FACTORD_OK);
  EXPECT_EQ(columns[0] * columns[1], 2);
  EXPECT_EQ(rows[0], columns[0]);
  EXPECT_EQ(factord_read_order(handle_, {FACTORD_INT32, columns, 1}, {}), FACTORD_INVALID_ARGUMENT);
}

TEST_F(CApi, OneCallSolvesInThePrecisionOfItsValues) {
  const Sparse<> a = Dense({{2, 1}, {1, 2}});
  std::vector<float> x = {3, 3};
  EXPECT_TRUE(Ok(Solve(kGeneral.mtype, a.pattern(), std::vector<float>{2, 1, 1, 2}, x, x)));
  EXPECT_LT(std::abs(x[0] - 1) + std::abs(x[1] - 1), 1e-6);
  const auto singular = Solve(kGeneral.mtype, a.pattern(), std::vector<float>{1, 1, 1, 1}, x, x);
  EXPECT_TRUE(Is(singular, kSingular, "rank 1 of 2"));
  EXPECT_EQ(singular->rank, 1);
}

TEST_F(CApi, TheEnvironmentSetsUpTheEmbeddedSolver) {
  const TemporaryFolder folder;
  const Environment memory("FACTORD_MEMORY", "1.5G");
  const Environment store("FACTORD_STORE", folder.Path("store"));
  const Environment threads("OMP_NUM_THREADS", "3,1");
  const ServiceStatus status = Must(Must(Client::Connect()).GetStatus());
  EXPECT_EQ(status.memory_limit_bytes, 3 << 29);
  EXPECT_TRUE(status.has_store);
  EXPECT_EQ(status.threads, 3);
  EXPECT_TRUE(Refused(Client::Connect({.memory = "lots"}), "memory is 'lots'"));
}

TEST_F(CApi, AnUnreachableDaemonIsAnErrorAndNeverASwitch) {
  const TemporaryFolder folder;
  const std::string address = "unix:" + folder.Path("nobody");
  const Environment variable("FACTORD_ADDRESS", address);
  const Environment ignored("FACTORD_MEMORY", "1G");
  EXPECT_TRUE(Is(Client::Connect(), kUnavailable, address));
  EXPECT_TRUE(Refused(Client::Connect({.threads = 2}), "has its own"));
  EXPECT_TRUE(Refused(Client::Connect({.address = "/no/scheme"}), "neither unix:PATH nor"));
  EXPECT_TRUE(Ok(Client::Connect({.address = ""})));
}

}  // namespace
}  // namespace factord::test
