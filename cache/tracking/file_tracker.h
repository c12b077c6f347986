#pragma once

#include <list>
#include <memory>
#include <optional>
#include <vector>

#include "base/env.h"
#include "base/mutex.h"
#include "cache/tracking/call_gate.h"
#include "cache/tracking/change_tracker.h"

namespace archivefs {

// An open file that has a copy in each cache directory.
class ReplicatedFile : public File {
 public:
  // Closes the copies in directories that are out of use, and opens those in new ones. `name` is
  // the file's present path, and is empty if the file has been removed. No other call may overlap.
  virtual Status FollowDirectories(const std::optional<Path>& name) = 0;
};

// Keeps track of a Mirror's open files and of the changes to them, so that cache directories can
// join and leave while the files are in use. Thread-safe.
class FileTracker {
 public:
  explicit FileTracker(Clock& clock) : changes_(clock) {}

  CallGate& gate() { return gate_; }
  ChangeTracker& changes() { return changes_; }

  // The caller of these three has entered the gate.
  // Every call on the returned file passes the gate. The file must not outlive this object.
  std::unique_ptr<File> Track(std::unique_ptr<ReplicatedFile> file, const Path& path);
  void NoteRemoved(const Path& path);
  void NoteRenamed(const Path& from, const Path& to);

  std::vector<Path> OpenPaths() const;

  // Calls FollowDirectories on every open file, and returns the first failure.
  Status FollowDirectories(const CallGate::Closure& closed);

 private:
  class TrackedFile;
  struct OpenFile {
    std::unique_ptr<ReplicatedFile> file;
    std::optional<Path> name;
  };

  CallGate gate_;
  ChangeTracker changes_;
  // It guards each OpenFile::name too, and is held while a change is noted under that name.
  mutable Mutex mutex_;
  std::list<OpenFile> open_ GUARDED_BY(mutex_);
};

}  // namespace archivefs
