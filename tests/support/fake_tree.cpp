#include "support/fake_tree.h"

#include <algorithm>
#include <cerrno>
#include <string_view>
#include <utility>

namespace archivefs {
namespace {

// Charges a subtree to `device`, apart from the devices inside it; or to nothing if not `linked`.
void Attach(FakeNode& node, const std::shared_ptr<FakeDevice>& device, bool linked) {
  if (node.device) {
    node.device->used -= std::exchange(node.charged, 0);
    node.device->used_inodes -= std::exchange(node.charged_inodes, 0);
  }
  if (!node.is_device_root) node.device = device;
  node.linked = linked;
  node.Recharge();
  for (const auto& [name, child] : node.entries) Attach(*child, node.device, linked);
}

void Detach(FakeNode& node) { Attach(node, std::shared_ptr(node.device), false); }

void MoveDurably(const FakeNodePtr& node, const FakePlace& to) {
  if (const FakeNodePtr parent = std::exchange(node->durable_parent, {}).lock()) {
    parent->durable_entries.erase(node->durable_name);
  }
  if (!to.directory) return;
  const FakeNodePtr replaced = std::exchange(to.directory->durable_entries[to.name], node);
  if (replaced) replaced->durable_parent.reset();
  node->durable_parent = to.directory;
  node->durable_name = to.name;
}

void Restore(FakeNode& node, const Dice& dice) {
  node.contents.PowerCut(dice);
  node.entries = node.durable_entries;
  for (const auto& [name, child] : node.entries) Restore(*child, dice);
}

}  // namespace

void FakeNode::Recharge() {
  device->used -= charged;
  charged = linked || handles > 0 ? contents.allocated() : 0;
  device->used += charged;
  device->used_inodes -= charged_inodes;
  charged_inodes = linked || handles > 0 ? 1 : 0;
  device->used_inodes += charged_inodes;
}

FakeNodePtr FakePlace::node() const {
  const auto entry = directory->entries.find(name);
  return entry == directory->entries.end() ? nullptr : entry->second;
}

FakeTree::FakeTree() {
  MakeDevice(top_, 1024 * kGiB);
  Make({top_, ""}, true);
  SyncDirectory(top_);
}

std::vector<std::string> FakeTree::Split(const Path& path) {
  std::vector<std::string> names;
  for (std::string_view rest = path.native(); !rest.empty();) {
    const std::string_view name = rest.substr(0, rest.find('/'));
    rest.remove_prefix(std::min(name.size() + 1, rest.size()));
    if (name == ".." && !names.empty()) names.pop_back();
    if (!name.empty() && name != "." && name != "..") names.emplace_back(name);
  }
  return names;
}

void FakeTree::Walk(const FakeNodePtr& node, const Path& path,
                    const std::function<void(FakeNode&, const Path&)>& visit) {
  visit(*node, path);
  for (const auto& [name, child] : node->entries) Walk(child, path / name, visit);
}

Result<FakePlace> FakeTree::Locate(const Path& path) const {
  FakePlace place{top_, ""};
  for (std::string& name : Split(path)) {
    FakeNodePtr directory = place.node();
    if (!directory) return SystemError("cannot reach " + path.string(), ENOENT);
    if (!directory->is_directory) return SystemError("cannot reach " + path.string(), ENOTDIR);
    place = {std::move(directory), std::move(name)};
  }
  return place;
}

Result<FakeNodePtr> FakeTree::Find(const Path& path) const {
  FakeNodePtr node = TRY(Locate(path)).node();
  if (!node) return SystemError("cannot reach " + path.string(), ENOENT);
  return node;
}

FakeNodePtr FakeTree::Make(const FakePlace& place, bool is_directory) {
  auto node = std::make_shared<FakeNode>();
  node->is_directory = is_directory;
  Apply({node, {}, place});
  return node;
}

void FakeTree::Move(const FakePlace& from, const FakePlace& to) { Apply({from.node(), from, to}); }

void FakeTree::Apply(const Change& change) {
  const auto& [node, from, to] = change;
  if (from.directory) from.directory->entries.erase(from.name);
  if (to.directory) {
    const FakeNodePtr replaced = std::exchange(to.directory->entries[to.name], node);
    if (replaced) Detach(*replaced);
    Attach(*node, to.directory->device, true);
  } else {
    Detach(*node);
  }
  unsynced_.push_back(change);
}

void FakeTree::Copy(const FakeNode& original, const FakePlace& to) {
  const FakeNodePtr copy = Make(to, original.is_directory);
  SyncName(to);
  if (original.is_device_root) {
    MakeDevice(copy, original.device->capacity);
    copy->device->inodes = original.device->inodes;
  }
  copy->contents = original.contents;
  copy->contents.Sync();
  copy->Recharge();
  for (const auto& [name, child] : original.entries) Copy(*child, {copy, name});
}

void FakeTree::MakeDevice(const FakeNodePtr& directory, uint64_t capacity) {
  if (!directory->is_device_root) {
    Attach(*directory, std::make_shared<FakeDevice>(FakeDevice{.id = ++devices_}), true);
    directory->is_device_root = true;
  }
  directory->device->capacity = capacity;
}

void FakeTree::SyncDirectory(const FakeNodePtr& directory) {
  SyncWhere([&](const FakePlace& place) { return place.directory == directory; });
}

void FakeTree::SyncName(const FakePlace& place) {
  SyncWhere([&](const FakePlace& other) { return other == place; });
}

void FakeTree::SyncWhere(const std::function<bool(const FakePlace&)>& wanted) {
  // A rename is atomic, so it takes along the earlier changes to its other name. Left behind, they
  // could undo it.
  std::vector<FakePlace> also;
  const auto needed = [&](const FakePlace& place) {
    return wanted(place) || std::find(also.begin(), also.end(), place) != also.end();
  };
  std::vector<Change> synced;
  std::vector<Change> rest;
  // NOLINTNEXTLINE(modernize-loop-convert): clang 14 cannot compile std::views::reverse.
  for (auto change = unsynced_.rbegin(); change != unsynced_.rend(); ++change) {
    const bool take = needed(change->from) || needed(change->to);
    for (const FakePlace* place : {&change->from, &change->to}) {
      if (take && place->directory && !needed(*place)) also.push_back(*place);
    }
    (take ? synced : rest).push_back(std::move(*change));
  }
  std::reverse(synced.begin(), synced.end());
  std::reverse(rest.begin(), rest.end());
  for (const Change& change : synced) MoveDurably(change.node, change.to);
  unsynced_ = std::move(rest);
}

void FakeTree::PowerCut(const Dice& dice) {
  for (const Change& change : unsynced_) {
    if (dice && dice(2) == 0) MoveDurably(change.node, change.to);
  }
  unsynced_.clear();
  Detach(*top_);
  Restore(*top_, dice);
  Attach(*top_, top_->device, true);
}

}  // namespace archivefs
