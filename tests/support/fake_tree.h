// The names and the space of a FakeEnv: as they are, and as a power cut would leave them.
#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "base/env.h"
#include "support/fake_contents.h"

namespace archivefs {

struct FakeDevice {
  uint64_t id = 0;
  uint64_t capacity = 0;
  uint64_t used = 0;
  uint64_t inodes = kUnlimitedInodes;
  uint64_t used_inodes = 0;

  uint64_t room() const { return SaturatingSub(capacity, used); }
  uint64_t free_inodes() const {
    return inodes == kUnlimitedInodes ? inodes : SaturatingSub(inodes, used_inodes);
  }
};

struct FakeNode;
using FakeNodePtr = std::shared_ptr<FakeNode>;

// A file or a directory.
struct FakeNode {
  bool is_directory = false;
  FakeContents contents;
  std::map<std::string, FakeNodePtr> entries;
  std::map<std::string, FakeNodePtr> durable_entries;
  std::weak_ptr<FakeNode> durable_parent;
  std::string durable_name;

  std::shared_ptr<FakeDevice> device;
  bool is_device_root = false;
  uint64_t charged = 0;  // Its part of device->used.
  uint64_t charged_inodes = 0;
  bool linked = false;
  size_t handles = 0;
  bool locked = false;

  // Brings device->used up to date. A file takes space while it has a name or is open.
  void Recharge();
};

// A name in a directory, taken or not. The default is nowhere.
struct FakePlace {
  FakeNodePtr directory;
  std::string name;

  FakeNodePtr node() const;  // Null if the name is free.
  bool operator==(const FakePlace&) const = default;
};

// Not thread-safe.
class FakeTree {
 public:
  FakeTree();

  // The names along a path. A relative path starts at the root.
  static std::vector<std::string> Split(const Path& path);

  // Calls `visit` on `node`, which is at `path`, and then on all below it, in order of name.
  static void Walk(const FakeNodePtr& node, const Path& path,
                   const std::function<void(FakeNode&, const Path&)>& visit);

  Result<FakePlace> Locate(const Path& path) const;  // Its directory must exist.
  Result<FakeNodePtr> Find(const Path& path) const;

  // These change the live tree, and leave the change unsynced. Move replaces what is at `to`, and
  // removes the node if that is nowhere.
  FakeNodePtr Make(const FakePlace& place, bool is_directory);
  void Move(const FakePlace& from, const FakePlace& to);

  // Copies `original` and all below it, durably.
  void Copy(const FakeNode& original, const FakePlace& to);

  void MakeDevice(const FakeNodePtr& directory, uint64_t capacity);

  // Make the changes to all of a directory's names durable, or those to one name.
  void SyncDirectory(const FakeNodePtr& directory);
  void SyncName(const FakePlace& place);

  // Keeps the unsynced changes that `dice` picks: none if it is empty.
  void PowerCut(const Dice& dice);

 private:
  struct Change {
    FakeNodePtr node;
    FakePlace from;
    FakePlace to;
  };

  void Apply(const Change& change);
  void SyncWhere(const std::function<bool(const FakePlace&)>& wanted);

  const FakeNodePtr top_ = std::make_shared<FakeNode>();  // Holds the root, under an empty name.
  std::vector<Change> unsynced_;
  uint64_t devices_ = 0;
};

}  // namespace archivefs
