#include "pool/snapshots/restore_route.h"

#include <sys/stat.h>

#include <algorithm>

#include "config/spelling.h"
#include "pool/posix/limits.h"
#include "pool/txn/snapshots.h"
#include "pool/txn/tree_walk.h"

namespace archivefs {
namespace {

Result<std::vector<std::string>> SplitIntoNames(std::string_view path) {
  std::vector<std::string> names;
  while (!path.empty()) {
    const std::string_view name = path.substr(0, path.find('/'));
    path.remove_prefix(std::min(path.size(), name.size() + 1));
    if (name.size() > kMaxNameLength) {
      return Fail(Code::kInvalid, "a name in the path is longer than {} bytes", kMaxNameLength);
    }
    if (name == "." || name == ".." || name.find('\0') != std::string_view::npos) {
      return Fail(Code::kInvalid, "{} cannot be part of the path", Quoted(name));
    }
    if (!name.empty()) names.emplace_back(name);
  }
  return names;
}

// A user who has browsed the snapshot may give the file's path within it.
Status DropPathOfSnapshot(const Catalog& catalog, const Snapshot& snapshot,
                          std::vector<std::string>& names) {
  const auto prefix = TRY(SplitIntoNames(TRY(catalog.names.PathOf(snapshot.root())).value_or("")));
  const auto [rest, unmatched] = std::ranges::mismatch(names, prefix);
  if (unmatched == prefix.end()) names.erase(names.begin(), rest);
  return {};
}

Status FindSource(MetaStore& meta, const RestoreHooks& hooks, RestoreRoute& route) {
  const std::string snapshot = Quoted(route.snapshot.name);
  route.source = TRY(meta.Lock()->inodes.Get(route.snapshot.root()));
  for (size_t depth = 0; depth < route.names.size(); ++depth) {
    if (S_ISLNK(route.source.mode)) {
      return Fail(Code::kInvalid,
                  "{} is a symbolic link in snapshot {}; give the path that it leads to",
                  hooks.show_path(JoinNames(std::span(route.names).first(depth))), snapshot);
    }
    const auto entry = TRY(meta.Lock()->names.Find(route.source.id, route.names[depth]));
    if (!entry) {
      const auto browse = TRY(meta.Lock()->names.PathOf(route.snapshot.root()));
      return Fail(Code::kInvalid, "snapshot {} has no {}; its files are in {}", snapshot,
                  hooks.show_path(JoinNames(route.names)), hooks.show_path(browse.value_or("")));
    }
    if (depth > 0) route.parents.push_back(route.source);
    route.source = TRY(meta.Lock()->inodes.Get(entry->inode));
  }
  return {};
}

Status Divert(MetaStore& meta, const std::string& to, const RestoreHooks& hooks,
              RestoreRoute& route) {
  std::vector<std::string> names = TRY(SplitIntoNames(to));
  if (names == route.names) return {};
  if (!names.empty()) {
    const std::optional<Name> first = TRY(meta.Lock()->names.Find(kRootInode, names.front()));
    if (first && !IsInTree(first->inode)) {
      return Fail(Code::kInvalid, "{} is among the snapshots, which are read-only; give another",
                  hooks.show_path(JoinNames(names)));
    }
  }
  const Result<Inode> there = ResolvePath(meta, to);
  if (there && S_ISDIR(there->mode) && !S_ISDIR(route.source.mode))
    names.push_back(route.names.back());
  route.is_in_place = names == route.names;
  route.names = std::move(names);
  return {};
}

}  // namespace

Result<RestoreRoute> FindRestoreRoute(MetaStore& meta, const RestoreRequest& request,
                                      const RestoreHooks& hooks) {
  RestoreRoute route;
  route.snapshot = TRY(GetSnapshot(*meta.Lock(), request.snapshot));
  route.names = TRY(SplitIntoNames(request.path));
  TRY(DropPathOfSnapshot(*meta.Lock(), route.snapshot, route.names));
  TRY(FindSource(meta, hooks, route));
  if (request.to) TRY(Divert(meta, *request.to, hooks, route));
  return route;
}

std::string JoinNames(std::span<const std::string> names) {
  std::string path;
  for (const std::string& name : names) path.append("/").append(name);
  return path.empty() ? "/" : path;
}

}  // namespace archivefs
