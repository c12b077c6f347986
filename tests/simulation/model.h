// What the pool should hold: a tree in memory, and the instants that it has been through.
#pragma once

#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "base/bytes.h"
#include "base/clock.h"
#include "base/ids.h"

namespace archivefs {

struct Node {
  uint32_t generation = 0;
  uint32_t mode = 0;
  Timestamp mtime;
  Timestamp ctime;
  std::shared_ptr<const std::string> contents = std::make_shared<const std::string>();
  std::map<std::string, std::string> xattrs;

  void Overwrite(uint64_t offset, std::string_view data);
  void Resize(uint64_t size);
};

struct Tree {
  std::map<std::string, InodeId> names;  // By path: "" for the root, "/a/b" below it.
  std::map<InodeId, Node> nodes;
  // By name. Their files have the ids that they had in the tree, and no generation.
  std::map<std::string, std::shared_ptr<const Tree>> snapshots;

  std::vector<std::string> Paths(uint32_t type) const;  // S_IFREG or S_IFDIR.
  bool HasChildren(const std::string& path) const;
  void Remove(const std::string& path);
  void Move(const std::string& from, const std::string& to);  // With all that is below it.
  void AddSnapshot(const std::string& name);
};

// The first way in which `found` is not `wanted`.
std::optional<std::string> Difference(const Tree& wanted, const Tree& found);

class History {
 public:
  // A write may be committed in parts, so a crash may keep any first part of it.
  struct Write {
    InodeId file{};
    Range range;
  };

  const Tree& tree() const { return instants_.back().tree; }
  size_t now() const { return instants_.size() - 1; }
  void Add(Tree tree, std::optional<Write> write = {});

  // No crash may go back past `synced`, and no recovery from the disks past `flushed`.
  size_t synced() const { return synced_; }
  size_t flushed() const { return flushed_; }
  void NoteSynced(size_t instant);
  void NoteFlushed(size_t instant);

  // Goes on from the instant, no earlier than `earliest`, that `found` is; false if it is none.
  bool ResumeFrom(const Tree& found, size_t earliest);

 private:
  struct CommitPoint {
    Tree tree;
    std::optional<Write> write;
  };

  std::optional<Tree> PartOfWrite(size_t instant, const Tree& found) const;

  std::vector<CommitPoint> instants_;
  size_t synced_ = 0;
  size_t flushed_ = 0;
};

}  // namespace archivefs
