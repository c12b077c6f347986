// Files in memory that answer as hard disks would: one head, 100 MB/s, and 8 ms for each seek and
// each flush. Under a loop device they put a real file system and the real page cache on a slow
// disk.
//
//   slowdisks MOUNTPOINT COUNT MEBIBYTES     The files are named 0, 1, 2...
#define FUSE_USE_VERSION 312
#include <fuse_lowlevel.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <chrono>
#include <condition_variable>
#include <cstring>
#include <deque>
#include <mutex>
#include <string>
#include <thread>

namespace {

using Clock = std::chrono::steady_clock;

constexpr std::chrono::milliseconds kSeek{8};
constexpr std::chrono::nanoseconds kEachByte{10};
constexpr size_t kQueueDepth = 32;  // Among so many it looks for one that needs no seek.
constexpr fuse_ino_t kFirstDisk = FUSE_ROOT_ID + 1;

struct Transfer {
  enum class Kind { kRead, kWrite, kFlush };
  Kind kind = Kind::kRead;
  fuse_req_t request = nullptr;
  off_t offset = 0;
  size_t size = 0;
  Clock::time_point arrived = Clock::now();
};

class Disk {
 public:
  explicit Disk(size_t size)
      : bytes_(static_cast<char*>(mmap(nullptr, size, PROT_READ | PROT_WRITE,
                                       MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0))) {
    madvise(bytes_, size, MADV_HUGEPAGE);
    std::thread([this] { Serve(); }).detach();
  }

  char* At(off_t offset) const { return bytes_ + offset; }

  void Submit(const Transfer& transfer) {
    const std::lock_guard lock(mutex_);
    queue_.push_back(transfer);
    arrived_.notify_one();
  }

 private:
  Transfer Next() {
    std::unique_lock lock(mutex_);
    arrived_.wait(lock, [&] { return !queue_.empty(); });
    const auto end = queue_.begin() + static_cast<ptrdiff_t>(std::min(queue_.size(), kQueueDepth));
    auto next = std::find_if(queue_.begin(), end, [&](const Transfer& transfer) {
      return transfer.size > 0 && transfer.offset == head_;
    });
    if (next == end) next = queue_.begin();
    const Transfer transfer = *next;
    queue_.erase(next);
    return transfer;
  }

  // A short way ahead is reached sooner by letting the platter turn.
  std::chrono::nanoseconds TimeToReach(const Transfer& transfer) const {
    if (transfer.kind == Transfer::Kind::kFlush || transfer.offset < head_) return kSeek;
    return std::min<std::chrono::nanoseconds>(kSeek, (transfer.offset - head_) * kEachByte);
  }

  [[noreturn]] void Serve() {
    // Its own time, so that a late wake-up of this thread does not slow the disk.
    Clock::time_point free_at;
    while (true) {
      const Transfer transfer = Next();
      const auto size = static_cast<off_t>(transfer.size);
      free_at = std::max(free_at, transfer.arrived) + TimeToReach(transfer) + size * kEachByte;
      if (size > 0) head_ = transfer.offset + size;
      std::this_thread::sleep_until(free_at);
      if (transfer.kind == Transfer::Kind::kRead) {
        fuse_reply_buf(transfer.request, At(transfer.offset), transfer.size);
      } else if (transfer.kind == Transfer::Kind::kWrite) {
        fuse_reply_write(transfer.request, transfer.size);
      } else {
        fuse_reply_err(transfer.request, 0);
      }
    }
  }

  char* const bytes_;
  off_t head_ = 0;
  std::mutex mutex_;
  std::condition_variable arrived_;
  std::deque<Transfer> queue_;
};

std::deque<Disk> disks;
off_t disk_size = 0;

struct stat AttributesOf(fuse_ino_t inode) {
  struct stat attributes {};
  attributes.st_ino = inode;
  attributes.st_mode = inode == FUSE_ROOT_ID ? S_IFDIR | 0700 : S_IFREG | 0600;
  attributes.st_nlink = 1;
  attributes.st_size = disk_size;
  return attributes;
}

// A loop device stays within its file, so no offset needs a check.
fuse_lowlevel_ops Operations() {
  constexpr double kForever = 86400;
  fuse_lowlevel_ops ops{};
  ops.init = [](void*, fuse_conn_info* connection) {
    connection->want = FUSE_CAP_ASYNC_READ | FUSE_CAP_ASYNC_DIO;
    connection->max_background = connection->congestion_threshold = 4096;
  };
  ops.lookup = [](fuse_req_t request, fuse_ino_t, const char* name) {
    fuse_entry_param entry{.attr_timeout = kForever, .entry_timeout = kForever};
    for (size_t disk = 0; disk < disks.size(); ++disk) {
      if (std::to_string(disk) == name) entry.ino = kFirstDisk + disk;
    }
    entry.attr = AttributesOf(entry.ino);
    fuse_reply_entry(request, &entry);
  };
  ops.getattr = [](fuse_req_t request, fuse_ino_t inode, fuse_file_info*) {
    const struct stat attributes = AttributesOf(inode);
    fuse_reply_attr(request, &attributes, kForever);
  };
  ops.read = [](fuse_req_t request, fuse_ino_t inode, size_t size, off_t at, fuse_file_info*) {
    disks[inode - kFirstDisk].Submit({Transfer::Kind::kRead, request, at, size});
  };
  ops.write = [](fuse_req_t request, fuse_ino_t inode, const char* data, size_t size, off_t at,
                 fuse_file_info*) {
    std::memcpy(disks[inode - kFirstDisk].At(at), data, size);
    disks[inode - kFirstDisk].Submit({Transfer::Kind::kWrite, request, at, size});
  };
  ops.fsync = [](fuse_req_t request, fuse_ino_t inode, int, fuse_file_info*) {
    disks[inode - kFirstDisk].Submit({Transfer::Kind::kFlush, request});
  };
  return ops;
}

}  // namespace

int main(int argc, char** argv) {
  if (argc != 4) return 2;
  fuse_args arguments = FUSE_ARGS_INIT(1, argv);
  const fuse_lowlevel_ops ops = Operations();
  fuse_session* session = fuse_session_new(&arguments, &ops, sizeof ops, nullptr);
  if (session == nullptr || fuse_session_mount(session, argv[1]) != 0) return 1;
  fuse_daemonize(0);
  disk_size = std::stol(argv[3]) << 20;
  while (disks.size() < std::stoul(argv[2])) disks.emplace_back(static_cast<size_t>(disk_size));
  fuse_session_loop(session);
  _exit(0);  // The disks' threads never end.
}
