// Files in memory that answer as hard disks would: one head, 100 MB/s, and 8 ms for each seek and
// each flush. Under a loop device they put a real file system and the real page cache on a slow
// disk.
//
//   slowdisks MOUNTPOINT COUNT SIZE MEMORY
//
// The files are named 0, 1, 2... and have SIZE MiB each. Up to MEMORY MiB can be written in all.
// Setting a file's attribute user.percent slows its disk to that share of its speed; at 0 it hangs.
#define FUSE_USE_VERSION 312
#include <fuse_lowlevel.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <cerrno>
#include <chrono>
#include <condition_variable>
#include <cstring>
#include <deque>
#include <mutex>
#include <string>
#include <thread>
#include <utility>
#include <vector>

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

// All memory is touched beforehand, since page faults would take longer than the disks do.
constexpr size_t kChunk = 1 << 20;
std::vector<char> memory;
size_t memory_used = kChunk;  // The first chunk stays zero, and stands for what was never written.

class Disk {
 public:
  explicit Disk(size_t size) : chunks_(size / kChunk) {
    std::thread([this] { Serve(); }).detach();
  }

  // False if there is no memory left.
  bool Store(const Transfer& transfer, const char* data) {
    auto offset = static_cast<size_t>(transfer.offset);
    for (size_t chunk = offset / kChunk; chunk * kChunk < offset + transfer.size; ++chunk) {
      if (chunks_[chunk] != 0) continue;
      if (memory_used == memory.size()) return false;
      chunks_[chunk] = std::exchange(memory_used, memory_used + kChunk);
    }
    for (const iovec& piece : PiecesOf(transfer)) {
      std::memcpy(piece.iov_base, data, piece.iov_len);
      data += piece.iov_len;
    }
    return true;
  }

  void SetSpeed(int percent) {
    const std::lock_guard lock(mutex_);
    percent_ = percent;
    arrived_.notify_one();
  }

  void Submit(const Transfer& transfer) {
    const std::lock_guard lock(mutex_);
    queue_.push_back(transfer);
    arrived_.notify_one();
  }

 private:
  std::vector<iovec> PiecesOf(const Transfer& transfer) const {
    std::vector<iovec> pieces;
    const size_t end = static_cast<size_t>(transfer.offset) + transfer.size;
    for (size_t at = end - transfer.size; at < end; at += pieces.back().iov_len) {
      pieces.push_back(
          {&memory[chunks_[at / kChunk] + at % kChunk], std::min(end - at, kChunk - at % kChunk)});
    }
    return pieces;
  }

  Transfer Next() {
    std::unique_lock lock(mutex_);
    arrived_.wait(lock, [&] { return !queue_.empty() && percent_ > 0; });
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
      const auto time =
          (TimeToReach(transfer) + size * kEachByte) * 100 / std::max<int>(percent_, 1);
      free_at = std::max(free_at, transfer.arrived) + time;
      if (size > 0) head_ = transfer.offset + size;
      std::this_thread::sleep_until(free_at);
      if (transfer.kind == Transfer::Kind::kRead) {
        const std::vector<iovec> pieces = PiecesOf(transfer);
        fuse_reply_iov(transfer.request, pieces.data(), static_cast<int>(pieces.size()));
      } else if (transfer.kind == Transfer::Kind::kWrite) {
        fuse_reply_write(transfer.request, transfer.size);
      } else {
        fuse_reply_err(transfer.request, 0);
      }
    }
  }

  std::vector<std::atomic<size_t>> chunks_;  // Where each is in `memory`.
  off_t head_ = 0;
  std::atomic<int> percent_ = 100;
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
    const Transfer transfer{Transfer::Kind::kWrite, request, at, size};
    Disk& disk = disks[inode - kFirstDisk];
    if (disk.Store(transfer, data)) return disk.Submit(transfer);
    fuse_reply_err(request, ENOSPC);
  };
  ops.fsync = [](fuse_req_t request, fuse_ino_t inode, int, fuse_file_info*) {
    disks[inode - kFirstDisk].Submit({Transfer::Kind::kFlush, request});
  };
  ops.setxattr = [](fuse_req_t request, fuse_ino_t inode, const char*, const char* value,
                    size_t size, int) {
    disks[inode - kFirstDisk].SetSpeed(std::stoi(std::string(value, size)));
    fuse_reply_err(request, 0);
  };
  return ops;
}

}  // namespace

int main(int argc, char** argv) {
  if (argc != 5) return 2;
  fuse_args arguments = FUSE_ARGS_INIT(1, argv);
  const fuse_lowlevel_ops ops = Operations();
  fuse_session* session = fuse_session_new(&arguments, &ops, sizeof ops, nullptr);
  if (session == nullptr || fuse_session_mount(session, argv[1]) != 0) return 1;
  fuse_daemonize(0);
  memory.resize((std::stoul(argv[4]) + 1) * kChunk);
  disk_size = std::stol(argv[3]) << 20;
  while (disks.size() < std::stoul(argv[2])) disks.emplace_back(static_cast<size_t>(disk_size));
  fuse_session_loop(session);
  _exit(0);  // The disks' threads never end.
}
