// FakeEnv as the test sees it.
#include <stdexcept>
#include <utility>

#include "base/check.h"
#include "support/fake_env.h"
#include "support/fake_env_state.h"

namespace archivefs {
namespace {

template <typename T>
T OrThrow(Result<T> result) {
  if (!result) throw std::invalid_argument(result.error().message);
  return std::move(*result);
}

template <typename Hook>
void ReplaceHook(std::mutex& mutex, std::shared_ptr<const Hook>& slot, Hook hook) {
  // Declared first, so that the old hook and what it owns are destroyed outside the lock.
  auto shared = hook ? std::make_shared<const Hook>(std::move(hook)) : nullptr;
  const std::lock_guard lock(mutex);
  slot.swap(shared);
}

}  // namespace

void FakeEnv::State::EndProcess() {
  ++boot;
  calls_until_cut = 0;
  power_is_off = false;
  for (const auto& [handle, node] : std::exchange(held, {})) {
    node->handles = 0;
    node->locked = false;
    node->Recharge();
  }
  for (auto& [key, count] : counts) count.open_handles = 0;
}

uint64_t FakeEnv::State::Sum(const Path& under, uint64_t Counts::*field) const {
  const std::string prefix = Key(under);
  uint64_t sum = 0;
  auto entry = counts.lower_bound(prefix);
  for (; entry != counts.end() && entry->first.starts_with(prefix); ++entry) {
    sum += entry->second.*field;
  }
  return sum;
}

void FakeEnv::PowerCut(Unsynced unsynced) {
  const std::lock_guard lock(state_->mutex);
  state_->EndProcess();
  const Dice dice = [&](uint64_t sides) { return state_->random() % sides; };
  state_->tree.PowerCut(unsynced == Unsynced::kRandom ? dice : nullptr);
}

void FakeEnv::KillProcess() {
  const std::lock_guard lock(state_->mutex);
  state_->EndProcess();
}

void FakeEnv::CutPowerAfter(uint64_t n) {
  CHECK(n > 0);
  const std::lock_guard lock(state_->mutex);
  state_->calls_until_cut = n;
}

bool FakeEnv::PowerIsOff() const {
  const std::lock_guard lock(state_->mutex);
  return state_->power_is_off;
}

void FakeEnv::SetFault(Fault fault) { ReplaceHook(state_->mutex, state_->fault, std::move(fault)); }

void FakeEnv::SkipSyncs(SyncFilter skip) {
  ReplaceHook(state_->mutex, state_->skip_sync, std::move(skip));
}

void FakeEnv::AllocateSparsely(const Path& under) {
  const std::lock_guard lock(state_->mutex);
  state_->sparse_under = under;
}

void FakeEnv::MakeDirectories(const Path& path) {
  const std::lock_guard lock(state_->mutex);
  Path reached = "/";
  for (const std::string& name : FakeTree::Split(path)) {
    reached /= name;
    const FakePlace place = OrThrow(state_->tree.Locate(reached));
    if (!place.node()) state_->tree.Make(place, true);
    state_->tree.SyncName(place);
  }
}

void FakeEnv::AddDevice(const Path& path, uint64_t capacity) {
  MakeDirectories(path);
  const std::lock_guard lock(state_->mutex);
  state_->tree.MakeDevice(OrThrow(state_->tree.Find(path)), capacity);
}

void FakeEnv::SetFreeInodes(const Path& path, uint64_t count) {
  const std::lock_guard lock(state_->mutex);
  FakeDevice& device = *OrThrow(state_->tree.Find(path))->device;
  device.inodes = device.used_inodes + count;
}

void FakeEnv::FlipBit(const Path& path, uint64_t offset, unsigned bit) {
  const std::lock_guard lock(state_->mutex);
  const FakeNodePtr node = OrThrow(state_->tree.Find(path));
  if (offset >= node->contents.size() || bit >= 8) {
    throw std::invalid_argument(fmt::format("{} has no bit {}.{}", path.string(), offset, bit));
  }
  node->contents.FlipBit(offset, bit);
  node->Recharge();
}

void FakeEnv::RemoveTree(const Path& path) {
  const std::lock_guard lock(state_->mutex);
  const Result<FakePlace> place = state_->tree.Locate(path);
  if (!place) return;
  if (place->node()) state_->tree.Move(*place, {});
  state_->tree.SyncName(*place);
}

void FakeEnv::CopyTree(const Path& from, const Path& to) {
  CHECK(!State::Key(to).starts_with(State::Key(from)));
  const std::lock_guard lock(state_->mutex);
  state_->tree.Copy(*OrThrow(state_->tree.Find(from)), OrThrow(state_->tree.Locate(to)));
}

void FakeEnv::RenameTree(const Path& from, const Path& to) {
  CHECK(!State::Key(to).starts_with(State::Key(from)));
  const std::lock_guard lock(state_->mutex);
  OrThrow(state_->tree.Find(from));
  const FakePlace target = OrThrow(state_->tree.Locate(to));
  state_->tree.Move(OrThrow(state_->tree.Locate(from)), target);
  state_->tree.SyncName(target);
}

std::vector<Path> FakeEnv::Files(const Path& under) const {
  const std::lock_guard lock(state_->mutex);
  std::vector<Path> files;
  if (const Result<FakeNodePtr> top = state_->tree.Find(under)) {
    FakeTree::Walk(*top, under, [&](const FakeNode& node, const Path& path) {
      if (!node.is_directory) files.push_back(path);
    });
  }
  return files;
}

uint64_t FakeEnv::Calls(const Path& under) const {
  const std::lock_guard lock(state_->mutex);
  return state_->Sum(under, &State::Counts::calls);
}

uint64_t FakeEnv::MutatingCalls(const Path& under) const {
  const std::lock_guard lock(state_->mutex);
  return state_->Sum(under, &State::Counts::mutating_calls);
}

uint64_t FakeEnv::OpenHandles(const Path& under) const {
  const std::lock_guard lock(state_->mutex);
  return state_->Sum(under, &State::Counts::open_handles);
}

}  // namespace archivefs
