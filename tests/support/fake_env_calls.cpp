// FakeEnv as the code under test sees it.
#include "support/fake_env.h"

#include <cerrno>
#include <utility>

#include "support/fake_env_state.h"

namespace archivefs {
namespace {

Failure Cannot(const char* action, const Path& path, int posix) {
  return SystemError(fmt::format("cannot {} {}", action, path.string()), posix);
}

}  // namespace

std::string FakeEnv::State::Key(const Path& path) {
  std::string key = "/";
  for (const std::string& name : FakeTree::Split(path)) key.append(name).push_back('/');
  return key;
}

Result<std::unique_lock<std::mutex>> FakeEnv::State::Begin(Op op, const Caller& caller,
                                                           bool mutating) {
  std::unique_lock lock(mutex);
  const auto dead = [&] { return power_is_off || caller.boot.value_or(boot) != boot; };
  ++caller.counts->calls;
  if (mutating) ++caller.counts->mutating_calls;
  if (mutating && !dead() && calls_until_cut > 0) power_is_off = --calls_until_cut == 0;
  if (const std::shared_ptr<const Fault> hook = dead() ? nullptr : fault) {
    lock.unlock();
    if (std::optional<Error> error = (*hook)(op, caller.path)) return Fail(std::move(*error));
    lock.lock();
  }
  if (dead()) return SystemError("the power was cut under " + caller.path.string(), EIO);
  return lock;
}

Result<std::unique_lock<std::mutex>> FakeEnv::State::Begin(Op op, const Path& path, bool mutating) {
  std::unique_lock lock(mutex);
  const Caller caller{path, &counts[Key(path)], {}};
  lock.unlock();
  return Begin(op, caller, mutating);
}

bool FakeEnv::State::SkipsSync(Op op, const Path& path, std::unique_lock<std::mutex>& lock) const {
  const std::shared_ptr<const SyncFilter> hook = skip_sync;
  if (!hook) return false;
  lock.unlock();
  const bool skip = (*hook)(op, path);
  lock.lock();
  return skip;
}

class FakeEnv::Handle final : public File {
 public:
  // With the state's mutex held.
  Handle(std::shared_ptr<State> state, FakeNodePtr node, const Path& path, bool writable)
      : state_(std::move(state)),
        node_(std::move(node)),
        caller_{path, &state_->counts[State::Key(path)], state_->boot},
        writable_(writable) {
    ++node_->handles;
    ++caller_.counts->open_handles;
    state_->held.emplace(this, node_);
  }

  ~Handle() override {
    const std::lock_guard lock(state_->mutex);
    if (state_->held.erase(this) == 0) return;
    --caller_.counts->open_handles;
    --node_->handles;
    node_->Recharge();
  }

  Result<size_t> Read(uint64_t offset, MutableBytes out) override {
    const auto lock = TRY(state_->Begin(Op::kRead, caller_, false));
    if (node_->is_directory) return Cannot("read", caller_.path, EISDIR);
    return node_->contents.Read(offset, out);
  }

  Status Write(uint64_t offset, Bytes data) override {
    return Change(Op::kWrite, "write",
                  [&](uint64_t room) { return node_->contents.Write(offset, data, room); });
  }

  Status Sync() override {
    auto lock = TRY(state_->Begin(Op::kSync, caller_, true));
    if (!state_->SkipsSync(Op::kSync, caller_.path, lock)) node_->contents.Sync();
    return {};
  }

  Result<uint64_t> Size() override {
    const auto lock = TRY(state_->Begin(Op::kSize, caller_, false));
    return node_->contents.size();
  }

  Status Truncate(uint64_t size) override {
    return Change(Op::kTruncate, "truncate", [&](uint64_t /*room*/) {
      node_->contents.Truncate(size);
      return true;
    });
  }

  Status Allocate(uint64_t size) override {
    return Change(Op::kAllocate, "allocate", [&](uint64_t room) {
      const std::optional<Path>& sparse = state_->sparse_under;
      if (!sparse || !caller_.path.string().starts_with(sparse->string())) {
        return node_->contents.Allocate(size, room);
      }
      if (size > room) return false;
      node_->contents.Truncate(std::max(size, node_->contents.size()));
      return true;
    });
  }

 private:
  // `change` is given the free space, and says whether that was enough.
  Status Change(Op op, const char* action, const std::function<bool(uint64_t)>& change) {
    const auto lock = TRY(state_->Begin(op, caller_, true));
    if (!writable_) return Cannot(action, caller_.path, EBADF);
    const bool fitted = change(node_->device->room());
    node_->Recharge();
    if (!fitted) return Cannot(action, caller_.path, ENOSPC);
    return {};
  }

  const std::shared_ptr<State> state_;
  const FakeNodePtr node_;
  const State::Caller caller_;
  const bool writable_;
};

class FakeEnv::HeldLock final : public FileLock {
 public:
  // With the state's mutex held.
  HeldLock(const std::shared_ptr<State>& state, const FakeNodePtr& node, const Path& path)
      : state_(state), file_(state, node, path, false) {
    node->locked = true;
  }

  ~HeldLock() override {
    const std::lock_guard lock(state_->mutex);
    const auto held = state_->held.find(&file_);
    if (held != state_->held.end()) held->second->locked = false;
  }

 private:
  const std::shared_ptr<State> state_;
  const Handle file_;
};

FakeEnv::FakeEnv(uint64_t seed) : state_(std::make_shared<State>()) { state_->random.seed(seed); }

FakeEnv::~FakeEnv() {
  // A hook may own a handle, and with it the state.
  SetFault(nullptr);
  SkipSyncs(nullptr);
}

Result<std::unique_ptr<File>> FakeEnv::Open(const Path& path, OpenMode mode) {
  const bool may_make = mode == OpenMode::kCreate || mode == OpenMode::kReplace;
  const auto lock = TRY(state_->Begin(Op::kOpen, path, may_make));
  const FakePlace place = TRY(state_->tree.Locate(path));
  FakeNodePtr node = place.node();
  if (!node && !may_make) return Cannot("open", path, ENOENT);
  if (!node && place.directory->device->free_inodes() == 0) return Cannot("open", path, ENOSPC);
  if (!node) node = state_->tree.Make(place, false);
  if (node->is_directory && mode != OpenMode::kRead) return Cannot("open", path, EISDIR);
  if (mode == OpenMode::kReplace && node->contents.size() > 0) {
    node->contents.Truncate(0);
    node->Recharge();
  }
  return std::make_unique<Handle>(state_, node, path, mode != OpenMode::kRead);
}

Status FakeEnv::Remove(const Path& path) {
  const auto lock = TRY(state_->Begin(Op::kRemove, path, true));
  const FakeNodePtr node = TRY(state_->tree.Find(path));
  if (node->is_device_root) return Cannot("remove", path, EBUSY);
  if (!node->entries.empty()) return Cannot("remove", path, ENOTEMPTY);
  state_->tree.Move(TRY(state_->tree.Locate(path)), {});
  return {};
}

Status FakeEnv::Rename(const Path& from, const Path& to) {
  const auto lock = TRY(state_->Begin(Op::kRename, from, true));
  const FakeNodePtr node = TRY(state_->tree.Find(from));
  const FakePlace target = TRY(state_->tree.Locate(to));
  const FakeNodePtr replaced = target.node();
  if (replaced == node) return {};
  if (node->device != target.directory->device) return Cannot("rename", from, EXDEV);
  if (State::Key(to).starts_with(State::Key(from))) return Cannot("rename", from, EINVAL);
  if (replaced && replaced->is_directory != node->is_directory) {
    return Cannot("rename", from, node->is_directory ? ENOTDIR : EISDIR);
  }
  if (replaced && !replaced->entries.empty()) return Cannot("rename", from, ENOTEMPTY);
  state_->tree.Move(TRY(state_->tree.Locate(from)), target);
  return {};
}

Status FakeEnv::MakeDirectory(const Path& path) {
  const auto lock = TRY(state_->Begin(Op::kMakeDirectory, path, true));
  const FakePlace place = TRY(state_->tree.Locate(path));
  if (!place.node() && place.directory->device->free_inodes() == 0)
    return Cannot("make", path, ENOSPC);
  if (!place.node()) state_->tree.Make(place, true);
  if (!place.node()->is_directory) return Cannot("make", path, ENOTDIR);
  return {};
}

Status FakeEnv::SyncDirectory(const Path& path) {
  auto lock = TRY(state_->Begin(Op::kSyncDirectory, path, true));
  const FakeNodePtr node = TRY(state_->tree.Find(path));
  if (!node->is_directory) return Cannot("sync", path, ENOTDIR);
  if (!state_->SkipsSync(Op::kSyncDirectory, path, lock)) state_->tree.SyncDirectory(node);
  return {};
}

Result<std::vector<std::string>> FakeEnv::List(const Path& path) {
  const auto lock = TRY(state_->Begin(Op::kList, path, false));
  const FakeNodePtr node = TRY(state_->tree.Find(path));
  if (!node->is_directory) return Cannot("list", path, ENOTDIR);
  std::vector<std::string> names;
  names.reserve(node->entries.size());
  for (const auto& [name, child] : node->entries) names.push_back(name);
  return names;
}

Result<FileInfo> FakeEnv::Stat(const Path& path) {
  const auto lock = TRY(state_->Begin(Op::kStat, path, false));
  const FakeNodePtr node = TRY(state_->tree.Find(path));
  return FileInfo{node->is_directory, node->contents.size(), node->contents.allocated()};
}

Result<SpaceInfo> FakeEnv::Space(const Path& path) {
  const auto lock = TRY(state_->Begin(Op::kSpace, path, false));
  const FakeNodePtr node = TRY(state_->tree.Find(path));
  return SpaceInfo{node->device->capacity, node->device->room(), node->device->id,
                   node->device->free_inodes()};
}

Result<std::unique_ptr<FileLock>> FakeEnv::Lock(const Path& path) {
  const auto lock = TRY(state_->Begin(Op::kLock, path, true));
  const FakePlace place = TRY(state_->tree.Locate(path));
  const FakeNodePtr node = place.node() ? place.node() : state_->tree.Make(place, false);
  if (node->is_directory) return Cannot("open", path, EISDIR);
  if (node->locked) return Fail(Code::kBusy, "another process holds {}", path.string());
  return std::make_unique<HeldLock>(state_, node, path);
}

}  // namespace archivefs
