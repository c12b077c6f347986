#include "fuse/session.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/mount.h>
#include <sys/statfs.h>
#include <sys/sysmacros.h>

#include <array>
#include <cerrno>
#include <cstdarg>
#include <cstdio>
#include <cstdlib>
#include <fstream>
#include <string_view>

#include "base/log.h"
#include "base/text.h"
#include "fuse/mount_point.h"

namespace archivefs {
namespace {

// Each read-ahead that waits for a disk, and each write-back that waits for room in the log, counts
// as a background request. At the maximum, reads of cached files would wait too. So the kernel is
// told to put off optional read-ahead and write-back long before. The maximum is below the length
// at which the queue of cold reads refuses more.
constexpr unsigned kMaxBackgroundRequests = ColdReadQueue::kMaxWaiting - 1024;
constexpr unsigned kCongestionThreshold = kMaxBackgroundRequests / 2;

constexpr unsigned kReadAheadKiB = 4096;

// The protocol version of Linux 6.18. When that kernel is told to drop a page, it waits for
// write-back that is under way. Linux 6.1 does not, so there a mapping's stale page could overwrite
// a direct write.
constexpr unsigned kMinorWithExactDrops = 45;

// The protocol version of Linux 5.14. Before 5.13, the kernel passes on anybody's chattr without
// asking for CAP_LINUX_IMMUTABLE.
constexpr unsigned kMinorWithCheckedFlags = 34;

// All else is off, and for a reason:
// - a write-back cache would put ENOSPC off until close, and read cold data to fill a page;
// - the kernel keeps locks, truncates on open, and clears setuid bits, each by ext4's rules;
// - asynchronous direct I/O would send several writes to one file at a time.
constexpr unsigned kWantedCapabilities =
    FUSE_CAP_ASYNC_READ | FUSE_CAP_EXPORT_SUPPORT | FUSE_CAP_DONT_MASK | FUSE_CAP_READDIRPLUS |
    FUSE_CAP_PARALLEL_DIROPS | FUSE_CAP_POSIX_ACL | FUSE_CAP_CACHE_SYMLINKS | FUSE_CAP_IOCTL_DIR;

void OnInit(void* user_data, fuse_conn_info* connection) {
  FileSystem& fs = **static_cast<FileSystem**>(user_data);
  fs.directories_need_no_open = (connection->capable & FUSE_CAP_NO_OPENDIR_SUPPORT) != 0;
  fs.direct_writes_are_safe = connection->proto_minor >= kMinorWithExactDrops;
  fs.checks_changes_of_flags = connection->proto_minor >= kMinorWithCheckedFlags;
  connection->want = connection->capable & kWantedCapabilities;
  connection->max_background = kMaxBackgroundRequests;
  connection->congestion_threshold = kCongestionThreshold;
  connection->time_gran = 1;
}

fuse_lowlevel_ops AllHandlers() {
  fuse_lowlevel_ops handlers{};
  handlers.init = OnInit;
  AddAttributeHandlers(handlers);
  AddDirectoryHandlers(handlers);
  AddFileHandlers(handlers);
  AddFlagHandlers(handlers);
  AddNameHandlers(handlers);
  AddReadHandlers(handlers);
  AddWriteHandlers(handlers);
  return handlers;
}

[[gnu::format(printf, 2, 0)]] void LogForLibfuse(fuse_log_level level, const char* format,
                                                 va_list arguments) {
  std::array<char, 1024> buffer{};
  std::vsnprintf(buffer.data(), buffer.size(), format, arguments);
  std::string_view message = buffer.data();
  if (message.ends_with('\n')) message.remove_suffix(1);
  Log(level <= FUSE_LOG_ERR ? LogLevel::kError : LogLevel::kInfo, message);
}

}  // namespace

Result<std::unique_ptr<Session>> Session::Mount(Pool& pool, const Path& mount_point,
                                                const std::vector<std::string>& options,
                                                const Event& ended) {
  std::unique_ptr<Session> session(new Session(mount_point));
  TRY(session->Connect(options));
  session->fs_ = std::make_unique<FileSystem>(pool, mount_point, session->session_.get());
  session->user_data_ = session->fs_.get();
  TRY(session->fs_->kill_watch.StartThread());
  TRY(session->fs_->kernel_cache.StartThreads());
  TRY(session->fs_->blocked_writes.StartThreads());
  session->loop_ = std::make_unique<RequestLoop>(session->session_.get(), ended);
  TRY(session->loop_->Start());

  struct statfs answer {};
  if (TEMP_FAILURE_RETRY(statfs(mount_point.c_str(), &answer)) != 0) {
    return SystemError("the new mount does not answer", errno);
  }
  session->RaiseReadAhead();
  session->StartGuard();
  return session;
}

Session::~Session() {
  Stop();
  Unmount();
}

Status Session::Connect(const std::vector<std::string>& options) {
  fuse_set_log_func(LogForLibfuse);
  char* joined = nullptr;
  for (const std::string& option : options) {
    CHECK(fuse_opt_add_opt_escaped(&joined, option.c_str()) == 0);
  }
  fuse_args arguments{};
  for (const char* word : {"archivefs", "-o", static_cast<const char*>(joined)}) {
    CHECK(fuse_opt_add_arg(&arguments, word) == 0);
  }
  const fuse_lowlevel_ops handlers = AllHandlers();
  session_.reset(fuse_session_new(&arguments, &handlers, sizeof handlers, &user_data_));
  fuse_opt_free_args(&arguments);
  std::free(joined);
  if (!session_) return Fail(Code::kInvalid, "libfuse refuses these mount options");

  if (fuse_session_mount(session_.get(), mount_point_.c_str()) != 0) {
    return Fail(Code::kIo,
                "cannot mount on {}; check that /dev/fuse can be opened, that fusermount3 is "
                "installed, and that you may write to the directory",
                Printable(mount_point_.string()));
  }
  device_ = DeviceAt(mount_point_);
  return {};
}

// The kernel sets its own read-ahead limit when it gets the answer to INIT, so this must run after
// that.
void Session::RaiseReadAhead() const {
  if (!device_) return;
  // Only root may write this file. Without it, reads are just slower.
  std::ofstream(fmt::format("/sys/class/bdi/{}:{}/read_ahead_kb", major(*device_), minor(*device_)))
      << kReadAheadKiB;
}

void Session::StartGuard() {
  if (!device_) return;
  Result<std::unique_ptr<AbortGuard>> guard = AbortGuard::Start(*device_);
  if (guard) {
    guard_ = std::move(*guard);
  } else {
    LogInfo("if the daemon is killed, the mount may need `umount -f`: {}", guard.error().message);
  }
}

bool Session::IsConnected() const {
  pollfd connection{fuse_session_fd(session_.get()), 0, 0};
  return connection.fd >= 0 && TEMP_FAILURE_RETRY(poll(&connection, 1, 0)) == 0;
}

MountHooks Session::hooks() {
  const auto drop_pages = [this](InodeId id) { fs_->kernel_cache.DropIdlePages(id); };
  return {.mount_point = mount_point_,
          .is_mounted = [this] { return serving_ && IsConnected(); },
          .drop_pages = drop_pages,
          .drop_all_pages =
              [this, drop_pages] {
                for (const InodeId id : fs_->lookups.All()) drop_pages(id);
              },
          .is_read_only =
              [this, device = device_] { return device && IsReadOnly(*device, mount_point_); },
          .entry_changed =
              [this](InodeId parent, std::string_view name, std::optional<InodeId> unlinked) {
                AnnounceEntryChange(*fs_, parent, name, unlinked);
              },
          .attributes_changed = [this](InodeId id) { fs_->kernel_cache.DropAttributes(id); }};
}

void Session::Stop() {
  serving_ = false;
  if (!loop_) return;
  loop_->Stop();
  fs_->blocked_writes.Stop();
  fs_->kernel_cache.Stop();
}

void Session::Unmount() {
  const std::optional<dev_t> device = std::exchange(device_, std::nullopt);
  if (!device) return;
  if (IsConnected()) {
    // After `umount -l` the path may lead to another mount, which must be left alone.
    if (DeviceAt(mount_point_) != device) return;
    // Forcing fails the requests still queued, for which one of the daemon's threads may be waiting
    // in the kernel. Only root may; libfuse calls fusermount3 for other users.
    umount2(mount_point_.c_str(), MNT_FORCE | MNT_DETACH | UMOUNT_NOFOLLOW);
  }
  fuse_session_unmount(session_.get());
}

}  // namespace archivefs
