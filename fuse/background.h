// Going into the background without losing the errors of start-up.
#pragma once

#include <functional>

namespace archivefs {

// Runs `daemon` in a child process, which shares the caller's standard error until it calls
// `ready`. From then on it has a session of its own and logs to syslog. In the parent this returns
// 0 once the child is ready, or else the child's exit code. In the child it returns what `daemon`
// does.
//
// Call it before any thread exists.
int RunInBackground(const std::function<int(const std::function<void()>& ready)>& daemon);

}  // namespace archivefs
