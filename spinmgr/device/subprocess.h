// Runs the operator's hooks.
#pragma once

#include <cstddef>
#include <map>
#include <optional>
#include <stop_token>
#include <string>

#include "base/clock.h"
#include "base/result.h"
#include "config/config.h"

namespace archivefs {

inline constexpr size_t kMaxCommandOutput = 4096;

struct RunOptions {
  size_t max_output = kMaxCommandOutput;
  // Accept any exit status. smartctl, for one, exits non-zero to report its findings.
  bool any_exit = false;
};

// Returns the executable file that `program` names. A bare name is looked for on $PATH, and then in
// /usr/local/sbin, /usr/sbin and /usr/bin, since `mount` and cron leave some of those out.
std::optional<std::string> FindProgram(const std::string& program);

// Replaces each {key} that `values` has. Placeholders inside the values are not expanded.
CommandLine FillPlaceholders(const CommandLine& command,
                             const std::map<std::string, std::string>& values);

// Runs a program, without a shell, and returns the first `max_output` bytes that it prints. It
// gets its own process group, default signal handling, /dev/null as input and none of our
// descriptors. Fails with kIo, quoting its error output, unless it exits with 0. Its process group
// is killed after `limit` of real time (kTimedOut) or on a stop request (kCancelled). For as long
// as the program outlives that, the same command fails at once with kTimedOut.
Result<std::string> RunCommand(const CommandLine& command, Duration limit,
                               const std::stop_token& stop, RunOptions options = {});

}  // namespace archivefs
