// The recent history of wake-ups.
#pragma once

#include <functional>
#include <string>
#include <tuple>
#include <vector>

#include "base/result.h"

namespace archivefs {

class Database;

struct Wake {
  int64_t time = 0;
  std::string disks;  // Their names, with a NUL after each.
  std::string reason;
  uint32_t pid = 0;
  uint32_t uid = 0;
  std::string program;
  std::string path;
  int64_t ended = 0;  // When the last of its disks stopped. 0 until then.

  static auto Columns(auto& r) {
    return std::tie(r.time, r.disks, r.reason, r.pid, r.uid, r.program, r.path, r.ended);
  }

  std::vector<std::string> DiskNames() const;
};

class WakeTable {
 public:
  static constexpr size_t kMaxWakes = 2000;

  explicit WakeTable(Database& db) : db_(db) {}

  // Adds a wake-up, and deletes all but the latest kMaxWakes.
  Status Add(const Wake& wake);

  // Oldest first.
  Result<std::vector<Wake>> All() const;
  Result<std::vector<Wake>> Since(int64_t time) const;

  // Sets `ended` to `time` in each unfinished wake-up for which `is_over` returns true.
  Status End(int64_t time, const std::function<bool(const Wake&)>& is_over);

 private:
  Database& db_;
};

}  // namespace archivefs
