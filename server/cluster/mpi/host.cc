#include "server/cluster/mpi/host.h"

#include <fcntl.h>
#include <linux/futex.h>
#include <sched.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <new>
#include <string>

#include "absl/strings/str_cat.h"

namespace factord::server {
namespace {

flock LockOf(int place) {
  flock lock{};
  lock.l_type = F_WRLCK;
  lock.l_whence = SEEK_SET;
  lock.l_start = place;
  lock.l_len = 1;
  return lock;
}

int CountSharingCpus(MPI_Comm host, int ranks) {
  cpu_set_t own;
  CPU_ZERO(&own);
  sched_getaffinity(0, sizeof own, &own);
  std::vector<cpu_set_t> all(ranks);
  MPI_Allgather(&own, sizeof own, MPI_BYTE, all.data(), sizeof own, MPI_BYTE, host);
  int sharing = 0;
  for (cpu_set_t& other : all) {
    CPU_AND(&other, &other, &own);
    sharing += CPU_COUNT(&other) > 0;
  }
  return std::max(sharing, 1);
}

}  // namespace

// All zero at first.
struct alignas(64) HostRanks::Bell {
  std::atomic<std::uint32_t> rings;
  std::atomic<bool> awaited;
};

HostRanks::HostRanks(MPI_Comm ranks) {
  int count = 0;
  int place = 0;
  MPI_Comm host = MPI_COMM_NULL;
  MPI_Comm_rank(ranks, &rank_);
  MPI_Comm_size(ranks, &count);
  MPI_Comm_split_type(ranks, MPI_COMM_TYPE_SHARED, rank_, MPI_INFO_NULL, &host);
  MPI_Comm_rank(host, &place);
  MPI_Comm_size(host, &neighbourhood_.ranks);
  neighbourhood_.sharing_cpus = CountSharingCpus(host, neighbourhood_.ranks);
  std::vector<int> near(neighbourhood_.ranks);
  MPI_Allgather(&rank_, 1, MPI_INT, near.data(), 1, MPI_INT, host);

  bytes_ = near.size() * sizeof(Bell);
  if (!Share(host, place)) near = {rank_};
  MPI_Comm_free(&host);
  void* const memory = mmap(nullptr, bytes_, PROT_READ | PROT_WRITE,
                            file_ >= 0 ? MAP_SHARED : MAP_PRIVATE | MAP_ANONYMOUS, file_, 0);
  if (memory == MAP_FAILED) throw std::bad_alloc();
  bells_ = static_cast<Bell*>(memory);
  places_.assign(count, -1);
  for (int k = 0; k < std::ssize(near); ++k) places_[near[k]] = k;
  all_near_ = std::ssize(near) == count;
}

HostRanks::~HostRanks() {
  munmap(bells_, bytes_);
  if (file_ >= 0) close(file_);
}

// Opens one file on all ranks of the host, or on none.
bool HostRanks::Share(MPI_Comm host, int place) {
  std::int64_t id[] = {getpid(), std::chrono::steady_clock::now().time_since_epoch().count()};
  const auto name = [&] { return absl::StrCat("/factord-", id[0], "-", id[1]); };
  if (place == 0) file_ = shm_open(name().c_str(), O_RDWR | O_CREAT | O_EXCL, 0600);
  const bool created = file_ >= 0;
  MPI_Bcast(id, 2, MPI_INT64_T, 0, host);
  if (place != 0) file_ = shm_open(name().c_str(), O_RDWR, 0);
  flock lock = LockOf(place);
  // A page that a full /dev/shm cannot supply would be a SIGBUS later.
  int shared = file_ >= 0 && posix_fallocate(file_, 0, static_cast<off_t>(bytes_)) == 0 &&
               fcntl(file_, F_SETLK, &lock) == 0;
  MPI_Allreduce(MPI_IN_PLACE, &shared, 1, MPI_INT, MPI_LAND, host);
  if (created) shm_unlink(name().c_str());
  if (shared == 0 && file_ >= 0) {
    close(file_);
    file_ = -1;
  }
  return shared != 0;
}

bool HostRanks::HasEnded(int rank) const {
  if (rank == rank_ || places_[rank] < 0) return false;
  flock lock = LockOf(places_[rank]);
  return fcntl(file_, F_GETLK, &lock) == 0 && lock.l_type == F_UNLCK;
}

void HostRanks::Ring(int rank) {
  if (places_[rank] < 0) return;
  Bell& bell = bells_[places_[rank]];
  ++bell.rings;
  if (bell.awaited) syscall(SYS_futex, &bell.rings, FUTEX_WAKE, 1, nullptr, nullptr, 0);
}

std::uint32_t HostRanks::Rings() const { return bells_[places_[rank_]].rings; }

void HostRanks::Wait(std::uint32_t rings, std::chrono::nanoseconds longest) {
  const auto seconds = std::chrono::duration_cast<std::chrono::seconds>(longest);
  const timespec timeout = {.tv_sec = seconds.count(), .tv_nsec = (longest - seconds).count()};
  Bell& bell = bells_[places_[rank_]];
  bell.awaited = true;
  syscall(SYS_futex, &bell.rings, FUTEX_WAIT, rings, &timeout, nullptr, 0);
  bell.awaited = false;
}

}  // namespace factord::server
