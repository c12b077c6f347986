// When and where the log is destaged. Follows src/pool/keeper.cpp and destage.cpp.
#pragma once

#include <cstdint>
#include <functional>
#include <optional>

#include "simulator/world.h"

namespace archivefs::sim {

class LogKeeper {
 public:
  // `on_room` is called whenever a blob has left the log.
  LogKeeper(World& world, std::function<void()> on_room);

  void NoteWrite();

  // Whether the disks have no room for what is in the log.
  bool stalled() const { return stalled_; }

 private:
  void Schedule(Instant time);
  void Step();
  void UseAwakeSites(const Store::Backlog& backlog);
  void Gather(bool all);
  void WakeForNext();
  void DestageNext(size_t site, JobId lease, bool may_wake);
  void Finish();

  World& world_;
  const std::function<void()> on_room_;
  Instant scheduled_ = kNever;
  Instant last_write_{};
  std::optional<size_t> tree_site_;  // Where the tree being written has gone so far.
  bool busy_ = false;
  bool stalled_ = false;
  size_t blobs_left_ = 0;  // Of the destage that is under way.
};

}  // namespace archivefs::sim
