// umount.fuse.archivefs, which umount(8) runs in place of the system call. The kernel does not wait
// for a FUSE daemon, so without it `umount` would return before the last commit.
#pragma once

#include <string_view>

#include "base/result.h"

namespace archivefs {

// The program acts as the helper when it is run by this name.
inline constexpr std::string_view kUmountHelperName = "umount.fuse.archivefs";

// Takes the arguments that umount(8) gives its helpers, and returns the exit code. It unmounts, and
// then waits for the daemon to exit, unless the unmount is lazy or the pool is still mounted
// elsewhere. Fails with kTimedOut if the daemon takes too long.
Result<int> RunUmountHelper(int argc, char** argv);

}  // namespace archivefs
