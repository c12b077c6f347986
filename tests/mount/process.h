// Child processes for tests.
#pragma once

#include <sys/types.h>

#include <functional>
#include <ostream>
#include <string>
#include <vector>

#include "base/clock.h"
#include "base/descriptor.h"
#include "base/env.h"

namespace archivefs {

// Long enough for a sanitized build on a busy machine. Only a hang reaches it.
inline constexpr Duration kHangLimit = 5min;

struct Exit {
  int code = -1;  // 128 + N after signal N.
  std::string out;
  std::string err;
};

std::ostream& operator<<(std::ostream& stream, const Exit& exit);

// A program in a process group of its own, with its output captured. It gets SIGTERM when the
// thread that made it ends.
class Process {
 public:
  // `environment` holds NAME=VALUE entries to add.
  Process(const std::vector<std::string>& arguments, const Path& directory,
          const std::vector<std::string>& environment = {});
  Process(const Process&) = delete;
  Process& operator=(const Process&) = delete;
  ~Process();  // Kills the group if the program has not been waited for.

  pid_t pid() const { return pid_; }
  bool HasEnded() const;
  void Signal(int signal) const;
  std::string ErrorsSoFar() const;

  // Call it once. Past kHangLimit it fails the test and kills the group.
  Exit Wait();

 private:
  Descriptor out_;
  Descriptor err_;
  pid_t pid_ = -1;
};

// Polls until `condition` holds. False if it never did.
bool Eventually(const std::function<bool()>& condition, Duration limit = 1min);

}  // namespace archivefs
