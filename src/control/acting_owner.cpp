#include "control/acting_owner.h"

#include <grp.h>
#include <pwd.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <optional>

#include "base/check.h"
#include "base/mirror_call.h"

namespace archivefs {
namespace {

// The owner of a cache label is the owner of the pool. The directory's owner says nothing, because
// anybody may have made the directory.
Result<std::optional<struct stat>> StatOfCacheLabel(const Config& config) {
  size_t late = 0;
  for (const Path& directory : config.pool.cache) {
    const Result<struct stat> found = CallInMirror(
        config.pool.cache, directory,
        kMirrorLookupTimeout, [label = directory / "label"]() -> Result<struct stat> {
          struct stat info {};
          if (lstat(label.c_str(), &info) != 0) return SystemError("no label", errno);
          return info;
        });
    if (found) return std::optional(*found);
    late += found.Is(Code::kTimedOut) ? 1U : 0U;
  }
  if (late > 0 && late == config.pool.cache.size())
    return Fail(Code::kBusy, "no cache directory answers");
  return std::nullopt;
}

}  // namespace

Status ActingOwner::Assume(const Config& config) {
  if (geteuid() != 0) return {};
  const std::optional<struct stat> label = TRY(StatOfCacheLabel(config));
  if (!label || label->st_uid == 0) return {};

  real_user_ = getuid();
  real_group_ = getgid();
  effective_group_ = getegid();
  groups_.resize(static_cast<size_t>(getgroups(0, nullptr)));
  CHECK(getgroups(static_cast<int>(groups_.size()), groups_.data()) >= 0);

  const uid_t user = label->st_uid;
  const passwd* account = getpwuid(user);
  const gid_t group = account != nullptr ? account->pw_gid : label->st_gid;
  assumed_ =
      (account != nullptr ? initgroups(account->pw_name, group) : setgroups(0, nullptr)) == 0;
  // The saved id stays root's, so that the destructor can switch back. Programs that are run do not
  // inherit it.
  if (!assumed_ || setresgid(group, group, group) != 0 || setresuid(user, user, 0) != 0) {
    return SystemError("cannot act as the pool's owner", errno);
  }
  return {};
}

ActingOwner::~ActingOwner() {
  if (!assumed_) return;
  CHECK(setresuid(real_user_, 0, 0) == 0);
  CHECK(setresgid(real_group_, effective_group_, effective_group_) == 0);
  CHECK(setgroups(groups_.size(), groups_.data()) == 0);
}

}  // namespace archivefs
