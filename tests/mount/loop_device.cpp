#include "loop_device.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <linux/loop.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <unistd.h>

#include <boost/filesystem/operations.hpp>
#include <cerrno>
#include <cstdlib>
#include <stdexcept>
#include <utility>
#include <vector>

#include "posix_calls.h"
#include "process.h"

namespace archivefs {
namespace {

constexpr const char* kLoopControl = "/dev/loop-control";
constexpr int kMaxAttachAttempts = 100;

// What `xfs_io -x -c shutdown` sends. ext4 takes it too.
constexpr auto kShutDownRequest = _IOR('X', 125, uint32_t);
constexpr uint32_t kWithoutLogFlush = 2;

std::vector<std::string> FormatCommand(const std::string& type, const Path& node) {
  if (type == "xfs") return {"/sbin/mkfs.xfs", "-q", node.string()};
  return {"/sbin/mkfs.ext4", "-q", "-b4096", "-Elazy_itable_init=0,lazy_journal_init=0",
          node.string()};
}

}  // namespace

LoopDevice::LoopDevice(Path point, std::string type, uint64_t size)
    : point_(std::move(point)), type_(std::move(type)) {
  Attach(size);
  const Exit exit = Process(FormatCommand(type_, node_), "/").Wait();
  if (exit.code != 0) throw std::runtime_error("mkfs: " + testing::PrintToString(exit));
  boost::filesystem::create_directory(point_);
  Mount();
}

LoopDevice::~LoopDevice() { umount2(point_.c_str(), MNT_DETACH); }

void LoopDevice::Attach(uint64_t size) {
  const Descriptor image(memfd_create("disk", MFD_CLOEXEC));
  MustSucceed(ftruncate(image.get(), static_cast<off_t>(size)));
  loop_config config{};
  config.fd = static_cast<uint32_t>(image.get());
  config.info.lo_flags = LO_FLAGS_AUTOCLEAR;
  const Descriptor control = OpenPath(kLoopControl, O_RDWR);
  // Another process may take the free device first.
  for (int attempt = 0; attempt < kMaxAttachAttempts; ++attempt) {
    const int number = ioctl(control.get(), LOOP_CTL_GET_FREE);
    MustSucceed(number);
    node_ = fmt::format("/dev/loop{}", number);
    device_ = OpenPath(node_, O_RDWR);
    const int result = ioctl(device_.get(), LOOP_CONFIGURE, &config);
    if (ErrnoAfter(result) != EBUSY) return MustSucceed(result);
  }
  throw std::runtime_error("no loop device stays free");
}

void LoopDevice::Mount() const {
  // Otherwise ext4 reads its bitmaps at a random moment in the first seconds.
  const char* options = type_ == "ext4" ? "no_prefetch_block_bitmaps" : "";
  MustSucceed(mount(node_.c_str(), point_.c_str(), type_.c_str(), MS_NOATIME, options));
}

void LoopDevice::CutPower() const {
  MustSucceed(ioctl(OpenPath(point_, O_RDONLY).get(), kShutDownRequest, &kWithoutLogFlush));
}

void LoopDevice::RestorePower() const {
  if (!Eventually([&] { return umount(point_.c_str()) == 0; })) {
    throw std::runtime_error("cannot unmount " + point_.string());
  }
  Mount();
}

void LoopTest::SetUp() {
  MountTest::SetUp();
  if (IsSkipped()) return;
  if (access(kLoopControl, W_OK) != 0) GTEST_SKIP() << "these tests need " << kLoopControl;
}

void LoopTest::TearDown() {
  MountTest::TearDown();
  devices_.clear();
}

std::string SettingOr(const char* variable, const std::string& fallback) {
  const char* value = secure_getenv(variable);
  return value == nullptr ? fallback : value;
}

}  // namespace archivefs
