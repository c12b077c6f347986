// Gives each run of this suite a mount namespace of its own, so that runs can go on side by side.
//
// installed_root.sh copies every mount that it can see into a new namespace. A copy of another
// run's mount would keep that file system alive after its test had unmounted it.
#include <gtest/gtest.h>
#include <sched.h>
#include <sys/mount.h>

#include <cerrno>
#include <cstring>

namespace archivefs {
namespace {

class PrivateMountNamespace : public testing::Environment {
 public:
  void SetUp() override {
    // A process that may not make a namespace may not mount either, so it has nothing to isolate.
    if (unshare(CLONE_NEWNS) != 0) {
      ASSERT_EQ(errno, EPERM) << std::strerror(errno);
      return;
    }
    // In a chroot, the root may not be a mount point, and then its propagation cannot be changed.
    if (mount(nullptr, "/", nullptr, MS_REC | MS_PRIVATE, nullptr) != 0) {
      ASSERT_EQ(errno, EINVAL) << std::strerror(errno);
    }
  }
};

[[maybe_unused]] const testing::Environment* const kPrivateMountNamespace =
    testing::AddGlobalTestEnvironment(new PrivateMountNamespace);

}  // namespace
}  // namespace archivefs
