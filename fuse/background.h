// Runs the daemon in the background or the foreground, and tells whoever started it when the mount
// answers. Errors during start-up still reach that caller.
#pragma once

#include <functional>

namespace archivefs {

// The daemon's main function. It calls `ready` once the mount answers, and returns an exit code.
using DaemonMain = std::function<int(const std::function<void()>& ready)>;

// Runs `daemon` in a child process, which shares the caller's standard error until it calls
// `ready`. From then on it has a session of its own and logs to syslog. In the parent this returns
// 0 once the child is ready, or else the child's exit code. In the child it returns what `daemon`
// returns.
//
// Call it before any thread exists.
int RunInBackground(const DaemonMain& daemon);

// Runs `daemon` in this process. Under systemd, `ready` sends the readiness notice.
int RunInForeground(const DaemonMain& daemon);

}  // namespace archivefs
