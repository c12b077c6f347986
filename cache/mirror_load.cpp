// Mirror::Format and Mirror::Load: labelling cache directories, and making them agree at start.
#include <algorithm>
#include <memory>
#include <optional>
#include <set>
#include <string>
#include <tuple>
#include <utility>
#include <vector>

#include "base/log.h"
#include "base/peer_round.h"
#include "base/remove_flat.h"
#include "base/text.h"
#include "cache/file_copy.h"
#include "cache/label.h"
#include "cache/membership.h"
#include "cache/mirror.h"
#include "cache/reserve.h"

namespace archivefs {
namespace {

Status MakeCacheDirectory(Env& env, const Path& directory) {
  if (env.Stat(directory)) return {};
  TRY(env.MakeDirectory(directory));
  const Path parent = Path(directory).remove_trailing_separator().parent_path();
  return env.SyncDirectory(parent.empty() ? "." : parent);
}

Status LockCacheDirectory(Member& member) {
  member.lock = TRY(member.device->Lock(member.path / "lock"));
  return {};
}

std::vector<Member> MakeMembers(Env& env, std::span<const Path> directories,
                                MirrorDeadlines deadlines) {
  if (directories.size() == 1) deadlines.executor = nullptr;  // There is no other to turn to.
  std::vector<Member> members;
  members.reserve(directories.size());
  for (const Path& path : directories) {
    members.push_back({.path = path, .device = std::make_shared<MirrorDevice>(env, deadlines)});
  }
  return members;
}

Status CheckDirectoryCount(std::span<const Path> directories) {
  if (!directories.empty() && directories.size() <= kMaxCacheDirectories) return {};
  return Fail(Code::kInvalid, "a pool needs from 1 to {} cache directories, not {}",
              kMaxCacheDirectories, directories.size());
}

Status CheckUnowned(Env& env, const Path& directory, const PoolId& pool) {
  const Result<CacheLabel> label = ReadCacheLabel(env, directory);
  if (label.Is(Code::kNotFound) || label.Is(Code::kCorrupt)) return {};
  if (!label) return Fail(label.error());
  if (label->pool == pool && !label->complete()) return {};
  return Fail(Code::kInvalid, "{} belongs to pool {} already; choose another directory",
              directory.string(), label->pool.ToString());
}

// Returns how long to wait for the other directories, given the labels that have been read. It is
// empty if none of those could serve alone.
std::optional<Duration> TimeForOtherLabels(std::span<const LabelledDirectory> seen,
                                           Duration timeout) {
  std::set<MemberId> unseen;
  for (const LabelledDirectory& each : seen) {
    unseen.insert(each.label.current.begin(), each.label.current.end());
  }
  for (const LabelledDirectory& each : seen) unseen.erase(each.label.member);
  if (std::ranges::none_of(seen, &CacheLabel::complete, &LabelledDirectory::label)) return {};
  // A directory that the labels list may be the only one that is current, so it gets all its time.
  return unseen.empty() ? std::min(PeerRound::kReadPatience, timeout) : timeout;
}

// Reads all labels at once, without locks. Gives a problem to each member that does not answer.
std::vector<LabelledDirectory> PreviewLabels(Env& env, std::span<Member> members) {
  const MirrorDevice& first = *members.front().device;
  const auto labels = std::make_shared<std::vector<CacheLabel>>(members.size());
  MirrorRound round(first.clock(), members.size());
  for (size_t i = 0; i < members.size(); ++i) {
    round.Start(i, *members[i].device, [&env, labels, i, path = members[i].path]() -> Status {
      (*labels)[i] = TRY(ReadCacheLabel(env, path));
      return {};
    });
  }
  // Time is counted in steps, so that a pause of the whole machine does not use it up.
  constexpr Duration kStep = 100ms;
  std::vector<LabelledDirectory> seen;
  for (Duration waited{}; round.pending() != 0;) {
    round.AwaitAll(round.pending(), kStep);
    seen.clear();
    for (size_t i = 0; i < members.size(); ++i) {
      const MirrorRound::Reply* const reply = round.reply(i);
      if (reply != nullptr && reply->status) seen.push_back({members[i].path, (*labels)[i]});
    }
    const std::optional<Duration> limit = TimeForOtherLabels(seen, first.timeout());
    if (!limit || (waited += kStep) <= *limit) continue;
    for (size_t i = 0; i < members.size(); ++i) {
      if (round.reply(i) != nullptr) continue;
      members[i].problem = "it is hung: its label was not read within " + FormatDuration(*limit);
    }
    break;
  }
  return seen;
}

// Locks a directory and reads its label. One without a label is left as it is.
Status LockAndRead(Member& member) {
  Env& env = member.device->env();
  TRY(ReadCacheLabel(env, member.path));
  TRY(LockCacheDirectory(member));
  member.label = TRY(ReadCacheLabel(env, member.path));  // The last holder may have changed it.
  return {};
}

Status CheckOnePool(std::span<const LabelledDirectory> labelled) {
  for (const LabelledDirectory& other : labelled) {
    if (other.label.pool == labelled.front().label.pool) continue;
    return Fail(Code::kInvalid,
                "the cache directories {} and {} belong to different pools; correct pool.cache in "
                "the configuration",
                labelled.front().path.string(), other.path.string());
  }
  return {};
}

// Counts those of the pool's files that are never removed in normal use. A crash cannot explain why
// one of them is missing from a directory.
size_t CountPermanentFiles(const Member& member, const Mirror::Options& options) {
  Env& env = member.device->env();
  size_t count = 0;
  for (const Path& name : options.contents) {
    const bool transient = std::count(options.reconcile.begin(), options.reconcile.end(), name) > 0;
    if (!transient && !env.Stat(member.path / name).Is(Code::kNotFound)) ++count;
  }
  return member.device->has_timed_out() ? 0 : count;
}

struct DirectoryScan {
  std::vector<Member> members;
  std::vector<size_t> to_fill;
};

// Marks for refill each directory from which somebody has deleted files, so that it is not used as
// the reference for the others.
void MarkEmptiedForRefill(const Mirror::Options& options, DirectoryScan& scan) {
  std::vector<size_t> counts;
  for (const Member& member : scan.members) {
    counts.push_back(member.problem.empty() ? CountPermanentFiles(member, options) : 0);
  }
  const size_t most = *std::max_element(counts.begin(), counts.end());
  for (size_t i = 0; i < counts.size(); ++i) {
    const Member& member = scan.members[i];
    if (!member.problem.empty() || counts[i] == most || member.device->has_timed_out()) continue;
    scan.members[i].problem = "some of its files are missing";
    scan.to_fill.push_back(i);
  }
}

Result<DirectoryScan> ScanDirectories(Env& env, std::span<const Path> directories,
                                      const Mirror::Options& options) {
  DirectoryScan scan{MakeMembers(env, directories, options.deadlines)};
  std::vector<LabelledDirectory> preview;
  if (directories.size() > 1) preview = PreviewLabels(env, scan.members);
  std::vector<LabelledDirectory> labelled;
  Code failure = Code::kNotFound;
  for (size_t i = 0; i < scan.members.size(); ++i) {
    Member& member = scan.members[i];
    if (!member.problem.empty()) continue;
    const Status read = LockAndRead(member);
    if (read.Is(Code::kBusy) && IsLeftBehind(member.path, preview)) {
      member.problem = "it is out of date, and a process that it has hung still holds its lock";
    } else if (read.Is(Code::kBusy) || read.Is(Code::kTooNew)) {
      return Fail(read.error());
    } else if (read) {
      labelled.push_back({member.path, member.label});
    } else {
      const bool absent = read.Is(Code::kNotFound);
      member.problem = absent ? "it is absent or has no label" : DescribeProblem(read.error());
      if (!absent) failure = read.error().code;
      if (options.adopt_unlabelled && (absent || read.Is(Code::kCorrupt))) {
        scan.to_fill.push_back(i);
      }
    }
  }
  TRY(CheckOnePool(labelled));
  std::set<MemberId> current = TRY(CurrentMembers(labelled));
  // A directory that hung or failed after its label was read has still shown which others are out
  // of date, unless another process has refilled those since.
  for (const LabelledDirectory& directory : labelled) {
    const bool is_unchanged = std::ranges::any_of(preview, [&](const LabelledDirectory& before) {
      return before.label.member == directory.label.member &&
             before.label.epoch == directory.label.epoch;
    });
    if (is_unchanged && IsLeftBehind(directory.path, preview))
      current.erase(directory.label.member);
  }
  std::string problems;
  for (size_t i = 0; i < scan.members.size(); ++i) {
    Member& member = scan.members[i];
    if (member.problem.empty() &&
        !(member.label.complete() && current.contains(member.label.member))) {
      const bool is_partial = member.label.current.empty();
      member.problem = is_partial ? "it is only partly filled" : "it is out of date";
      scan.to_fill.push_back(i);
    }
    problems += fmt::format("{}{}: {}", i == 0 ? "" : "; ", member.path.string(), member.problem);
  }
  if (current.empty()) {
    return Fail(failure,
                "no cache directory is usable ({}); check that its disk is mounted, and if its "
                "contents are lost, run `archivectl recover`",
                problems);
  }
  if (current.size() > 1) MarkEmptiedForRefill(options, scan);
  return scan;
}

// Runs `operation` on an Env that shrinks the ballast file when the disk is full, and grows the
// ballast back to `size` afterwards.
template <typename Operation>
auto WithBallast(Env& env, const Path& ballast, uint64_t size, const Operation& operation) {
  const std::unique_ptr<Reserve> reserve = Reserve::Create(env, ballast, size);
  auto result = operation(*reserve);
  std::ignore = reserve->Refill();
  return result;
}

// A copy needs room beside the file that it replaces, so on a full disk this takes that room from
// the ballast. It does so only if the ballast is at least twice the size of the copy:
// checkpointing a copied WAL takes as much space again, and a directory that stayed in use without
// that space would make the mount fail.
Status ReplaceUsingReserve(File& reference, Env& env, const Path& path, const Path& ballast) {
  Status status = ReplaceWithCopy(reference, env, path);
  if (!status.Is(Code::kNoSpace)) return status;
  const Result<FileInfo> held = env.Stat(ballast);
  if (!held || held->is_directory || held->allocated / 2 < TRY(reference.Size())) return status;
  return WithBallast(env, ballast, held->size,
                     [&](Env& roomy) { return ReplaceWithCopy(reference, roomy, path); });
}

// A crash can take the spare label away, and on a full disk only the ballast has room for a new
// one.
void HoldSpaceUsingReserve(Env& env, const Path& directory, const Path& ballast) {
  if (HoldSpaceForCacheLabel(env, directory)) return;
  const Result<FileInfo> held = env.Stat(ballast);
  if (!held || held->is_directory) return;
  WithBallast(env, ballast, held->size,
              [&](Env& roomy) { return HoldSpaceForCacheLabel(roomy, directory); });
}

// Durably makes `path` the same as `reference`, or removes it if `reference` is null.
Status MatchReference(Env& env, File* reference, const Path& path, const Path& ballast) {
  auto file = env.Open(path, OpenMode::kReadWrite);
  if (!file && !file.Is(Code::kNotFound)) return Fail(file.error());
  if (reference == nullptr) return file ? env.Remove(path) : Status();
  if (file && TRY(SameContents(*reference, **file))) return (*file)->Sync();
  if (file) file->reset();  // An open file would keep its space after being replaced.
  return ReplaceUsingReserve(*reference, env, path, ballast);
}

// Opens the copy that the other directories are to match, or returns null if it is absent. It is
// synced first, because after a killed process the page cache may hold a commit that the disk
// lacks.
Result<std::unique_ptr<File>> OpenReference(Env& env, const Path& path, bool read_through) {
  auto file = env.Open(path, OpenMode::kReadWrite);
  if (file.Is(Code::kNotFound)) return std::unique_ptr<File>();
  std::unique_ptr<File> reference = TRY(std::move(file));
  TRY(reference->Sync());
  // Read the whole reference now. A read error during the copy would count against the directory
  // that is being copied to.
  if (read_through) TRY(SameContents(*reference, *reference));
  return reference;
}

// Returns the copy of `name` with the highest score, or null if that is the first copy.
Result<std::unique_ptr<File>> FindBetterCopy(Membership& members, const Path& name,
                                             const std::function<uint64_t(File&)>& score) {
  std::unique_ptr<File> better;
  std::optional<uint64_t> highest;
  if (!score || members.size() == 1) return better;
  TRY(members.ForEachInTurn(Membership::Tolerate::kNothing, [&](size_t member) -> Status {
    auto file = members.env(member).Open(members.Resolve(member, name), OpenMode::kRead);
    const uint64_t points = file ? score(**file) : 0;
    if (highest && points > *highest) better = std::move(*file);
    highest = std::max(highest.value_or(0), points);
    return {};
  }));
  return better;
}

// Copying from a member that hangs times out in the turn of the member that is copied to. This
// drops the source instead, and returns whether there was such a source.
bool DropHungSource(Membership& members, size_t target, const Status& copied) {
  if (!copied.Is(Code::kTimedOut) || members.device(target).has_timed_out()) return false;
  for (size_t i = 0; i < members.size(); ++i) {
    if (members.healthy(i) && members.device(i).has_timed_out()) {
      return members.Drop(i, copied.error());
    }
  }
  return false;
}

Status Reconcile(Membership& members, const Mirror::Options& options) {
  const std::vector<Path>& names = options.reconcile;
  std::vector<std::unique_ptr<File>> better;
  better.reserve(names.size());
  for (const Path& name : names) {
    better.push_back(TRY(FindBetterCopy(members, name, options.score)));
  }
  std::optional<std::vector<std::unique_ptr<File>>> references;
  const auto reconcile = [&](size_t member) -> Status {
    Env& env = members.env(member);
    const Path ballast = members.Resolve(member, options.ballast);
    std::vector<std::unique_ptr<File>> files;
    for (size_t i = 0; i < names.size(); ++i) {
      const Path path = members.Resolve(member, names[i]);
      if (references) TRY(MatchReference(env, (*references)[i].get(), path, ballast));
      if (!references && better[i]) TRY(MatchReference(env, better[i].get(), path, ballast));
      if (!references) files.push_back(TRY(OpenReference(env, path, members.size() > 1)));
    }
    HoldSpaceUsingReserve(env, members.Resolve(member, "."), ballast);
    TRY(env.SyncDirectory(members.Resolve(member, ".")));  // This covers the label too.
    if (!references) references = std::move(files);
    return {};
  };
  bool starts_over = false;
  TRY(members.ForEachInTurn(Membership::Tolerate::kNothing, [&](size_t member) {
    Status status = starts_over ? Status() : reconcile(member);
    starts_over = starts_over || DropHungSource(members, member, status);
    return starts_over ? Status() : status;
  }));
  return starts_over ? Reconcile(members, options) : Status();
}

// Copies a file, or a directory of files, from the healthy members.
Status CopyFlat(Env& mirror, const Path& from, Env& env, const Path& to) {
  const Result<FileInfo> info = mirror.Stat(from);
  if (!info) return info.Is(Code::kNotFound) ? Status() : Fail(info.error());
  const auto copy = [&](const Path& source, const Path& target) -> Status {
    const auto file = TRY(mirror.Open(source, OpenMode::kRead));
    return CopyFileTo(*file, env, target);
  };
  if (!info->is_directory) return copy(from, to);
  TRY(env.MakeDirectory(to));
  const std::vector<std::string> names = TRY(mirror.List(from));
  for (const std::string& name : names) TRY(copy(from / name, to / name));
  return env.SyncDirectory(to);
}

Status RefillMember(Membership& members, Env& mirror, size_t member,
                    std::span<const Path> contents) {
  // The pool is not available meanwhile, so a directory that crawls is left as it is.
  const MirrorDevice::CrawlGuard guard(members.device(member));
  Env& env = members.env(member);
  TRY(members.BeginRefill(member));
  for (const Path& name : contents) TRY(RemoveFlat(env, members.Resolve(member, name)));
  for (const Path& name : contents) TRY(CopyFlat(mirror, name, env, members.Resolve(member, name)));
  TRY(env.SyncDirectory(members.Resolve(member, ".")));
  return members.FinishRefill(member);
}

// Makes and locks a directory that has no usable label.
Status CreateAndLock(Member& member) {
  TRY(MakeCacheDirectory(member.device->env(), member.path));
  return LockCacheDirectory(member);
}

}  // namespace

Status Mirror::Format(Env& env, std::span<const Path> directories, const PoolId& pool) {
  TRY(CheckDirectoryCount(directories));
  for (const Path& path : directories) TRY(CheckUnowned(env, path, pool));
  std::vector<Member> members = MakeMembers(env, directories, {});
  std::set<MemberId> current;
  for (Member& member : members) {
    member.label = {pool, MemberId{RandomU64()}, 1};
    TRY(CreateAndLock(member));
    TRY(CheckUnowned(env, member.path, pool));  // Check again, now that the directory is locked.
    current.insert(member.label.member);
  }
  for (Member& member : members) {
    member.label.current = current;
    TRY(WriteCacheLabel(env, member.path, member.label));
  }
  return {};
}

Result<PoolId> Mirror::Owner(Env& env, const Path& directory) {
  return TRY(ReadCacheLabel(env, directory)).pool;
}

Result<std::unique_ptr<Mirror>> Mirror::Load(Env& env, std::span<const Path> directories,
                                             Options options) {
  TRY(CheckDirectoryCount(directories));
  DirectoryScan scan = TRY(ScanDirectories(env, directories, options));
  std::vector<size_t> to_fill;
  for (const size_t i : scan.to_fill) {
    const Status locked = scan.members[i].lock ? Status() : CreateAndLock(scan.members[i]);
    if (locked.Is(Code::kBusy)) return Fail(locked.error());
    if (locked) to_fill.push_back(i);
    if (!locked) scan.members[i].problem = locked.error().message;
  }
  auto owner = std::make_unique<Membership>(env, std::move(scan.members));
  Membership& members = *owner;
  std::unique_ptr<Mirror> mirror(new Mirror(std::move(owner), options));
  TRY(Reconcile(members, options));
  TRY(members.SyncLabels());
  // A refill must also copy the reconciled files, even if the caller has not listed them.
  for (const Path& name : options.reconcile) {
    std::vector<Path>& contents = options.contents;
    if (std::count(contents.begin(), contents.end(), name) == 0) contents.push_back(name);
  }
  for (const size_t i : to_fill) {
    LogInfo("filling the cache directory {}", directories[i].string());
    const Status filled = RefillMember(members, *mirror, i, options.contents);
    if (!filled) members.SetProblem(i, "cannot fill it: " + DescribeProblem(filled.error()));
  }
  TRY(members.SyncLabels());
  members.OnDrop(std::move(options.on_failure));
  return mirror;
}

}  // namespace archivefs
