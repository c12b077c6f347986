#pragma once

#include <sqlite3.h>

#include <optional>
#include <string>
#include <utility>

#include "base/env.h"
#include "meta/sqlite/write_queue.h"

namespace archivefs {

// An SQLite VFS that puts one connection's files on an Env, so that the catalog is mirrored and can
// use the Reserve like any other file. It verifies the checksum of every page that a read touches.
// It has no file locks, because the cache directory's lock covers the catalog. All changes to the
// files pass through a WriteQueue.
class Vfs {
 public:
  explicit Vfs(Env& env);
  Vfs(const Vfs&) = delete;
  Vfs& operator=(const Vfs&) = delete;
  ~Vfs();

  const char* name() const { return name_.c_str(); }
  Env& env() const { return env_; }
  WriteQueue& queue() { return queue_; }

  // A checkpoint reads a page from the WAL, writes it to the main file, and goes on to the next.
  // While the queue is deferring, the read only notes which page is wanted, and the write queues a
  // copy of that page. The checkpoint then does no I/O and takes little memory.
  struct DeferredCheckpoint {
    bool is_running = false;
    std::optional<WalPage> wanted;
  };
  DeferredCheckpoint& checkpoint() { return checkpoint_; }

  // SQLite passes on only a result code. Report saves the Error behind it and returns `code`, and
  // Database gets that Error from TakeError.
  int Report(const Error& error, int code);
  std::optional<Error> TakeError() { return std::exchange(error_, std::nullopt); }

 private:
  Env& env_;
  const std::string name_;
  sqlite3_vfs vfs_{};
  WriteQueue queue_;
  DeferredCheckpoint checkpoint_;
  std::optional<Error> error_;
};

}  // namespace archivefs
