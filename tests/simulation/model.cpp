#include "model.h"

#include <fmt/core.h>
#include <sys/stat.h>

#include <algorithm>

namespace archivefs {
namespace {

const char* NodeDifference(const Node& wanted, const Node& found) {
  if (wanted.generation != found.generation) return "generation";
  if (wanted.mode != found.mode) return "mode";
  if (wanted.contents->size() != found.contents->size()) return "size";
  if (wanted.mtime != found.mtime) return "mtime";
  if (wanted.ctime != found.ctime) return "ctime";
  if (wanted.xattrs != found.xattrs) return "xattrs";
  return *found.contents == *wanted.contents ? nullptr : "bytes";
}

}  // namespace

void Node::Overwrite(uint64_t offset, std::string_view data) {
  std::string bytes = *contents;
  bytes.resize(std::max(bytes.size(), offset + data.size()));
  bytes.replace(offset, data.size(), data);
  contents = std::make_shared<const std::string>(std::move(bytes));
}

void Node::Resize(uint64_t size) {
  std::string bytes = contents->substr(0, size);
  bytes.resize(size);
  contents = std::make_shared<const std::string>(std::move(bytes));
}

std::vector<std::string> Tree::Paths(uint32_t type) const {
  std::vector<std::string> paths;
  for (const auto& [path, id] : names) {
    if ((nodes.at(id).mode & S_IFMT) == type) paths.push_back(path);
  }
  return paths;
}

bool Tree::HasChildren(const std::string& path) const {
  const auto next = names.lower_bound(path + "/");
  return next != names.end() && next->first.starts_with(path + "/");
}

void Tree::Remove(const std::string& path) {
  const InodeId id = names.extract(path).mapped();
  const auto names_it = [&](const auto& name) { return name.second == id; };
  if (std::none_of(names.begin(), names.end(), names_it)) nodes.erase(id);
}

void Tree::Move(const std::string& from, const std::string& to) {
  std::map<std::string, InodeId> moved;
  for (const auto& [path, id] : names) {
    const bool moves = path == from || path.starts_with(from + "/");
    moved[moves ? to + path.substr(from.size()) : path] = id;
  }
  names = std::move(moved);
}

void Tree::AddSnapshot(const std::string& name) {
  Tree copy{names, nodes};
  for (auto& node : copy.nodes) node.second.generation = 0;
  snapshots[name] = std::make_shared<const Tree>(std::move(copy));
}

std::optional<std::string> Difference(const Tree& wanted, const Tree& found) {
  for (const auto& [path, id] : found.names) {
    if (!wanted.names.contains(path)) return path + " should not exist";
    if (wanted.names.at(path) != id) return path + " has the wrong inode number";
  }
  for (const auto& [path, id] : wanted.names) {
    if (!found.names.contains(path)) return path + " is missing";
    if (const char* what = NodeDifference(wanted.nodes.at(id), found.nodes.at(id))) {
      return fmt::format("'{}' has the wrong {}", path, what);
    }
  }
  for (const auto& [name, snapshot] : found.snapshots) {
    if (!wanted.snapshots.contains(name)) return fmt::format("snapshot {} should not exist", name);
  }
  for (const auto& [name, snapshot] : wanted.snapshots) {
    if (!found.snapshots.contains(name)) return fmt::format("snapshot {} is missing", name);
    if (const std::optional<std::string> difference =
            Difference(*snapshot, *found.snapshots.at(name))) {
      return fmt::format("in snapshot {}, {}", name, *difference);
    }
  }
  return std::nullopt;
}

void History::Add(Tree tree, std::optional<Write> write) {
  instants_.push_back({std::move(tree), write});
}

void History::NoteSynced(size_t instant) { synced_ = std::max(synced_, instant); }

void History::NoteFlushed(size_t instant) {
  NoteSynced(instant);
  flushed_ = std::max(flushed_, instant);
}

bool History::ResumeFrom(const Tree& found, size_t earliest) {
  for (size_t instant = now() + 1; instant-- > earliest;) {
    std::optional<Tree> match;
    if (!Difference(instants_[instant].tree, found)) match = instants_[instant].tree;
    if (!match && instant > earliest) match = PartOfWrite(instant, found);
    if (!match) continue;
    // What a crash took back was never committed, so no backup can bring it up again.
    if (instant >= synced_) instants_.resize(instant + 1);
    Add(std::move(*match));
    NoteSynced(now());
    return true;
  }
  return false;
}

std::optional<Tree> History::PartOfWrite(size_t instant, const Tree& found) const {
  const std::optional<Write>& write = instants_[instant].write;
  if (!write || !found.nodes.contains(write->file)) return std::nullopt;
  Tree tree = instants_[instant - 1].tree;
  Node& node = tree.nodes.at(write->file);
  const Node& whole = instants_[instant].tree.nodes.at(write->file);
  const Node& seen = found.nodes.at(write->file);
  if (seen.mtime <= node.ctime || seen.mtime > whole.mtime) return std::nullopt;

  const std::string& bytes = *seen.contents;
  const uint64_t limit = std::min(write->range.end(), bytes.size());
  uint64_t end = write->range.offset;
  while (end < limit && bytes[end] == (*whole.contents)[end]) ++end;
  if (end == write->range.offset) return std::nullopt;
  node.Overwrite(write->range.offset, bytes.substr(write->range.offset, end - write->range.offset));
  node.mtime = node.ctime = seen.mtime;
  if (Difference(tree, found)) return std::nullopt;
  return tree;
}

}  // namespace archivefs
