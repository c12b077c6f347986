// Runs a program whose exit code is no verdict, and whose output is long: smartctl. For hooks, see
// spinmgr/subprocess.h.
#pragma once

#include <optional>
#include <stop_token>
#include <string>

#include "base/bytes.h"
#include "config/config.h"

namespace archivefs {

inline constexpr size_t kMaxCapturedBytes = 256 * kKiB;

// The executable file that `program` names. A bare name is looked for on $PATH, and then where
// administrators' programs are, since `mount` and cron leave those directories out.
std::optional<std::string> FindProgram(const std::string& program);

// What the program prints, up to kMaxCapturedBytes, however it exits. There is no shell. Its
// process group is killed after `limit` of real time (kTimedOut) or on a stop request (kCancelled).
Result<std::string> CaptureOutput(const CommandLine& command, Duration limit,
                                  const std::stop_token& stop);

}  // namespace archivefs
