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
#include "base/remove_flat.h"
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

Result<std::unique_ptr<FileLock>> LockCacheDirectory(Env& env, const Path& directory) {
  return env.Lock(directory / "lock");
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

// Locks a directory and reads its label. One without a label is left as it is.
Status LockAndRead(Env& env, Member& member) {
  TRY(ReadCacheLabel(env, member.path));
  member.lock = TRY(LockCacheDirectory(env, member.path));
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
size_t CountPermanentFiles(Env& env, const Path& directory, const Mirror::Options& options) {
  size_t count = 0;
  for (const Path& name : options.contents) {
    const bool transient = std::count(options.reconcile.begin(), options.reconcile.end(), name) > 0;
    if (!transient && !env.Stat(directory / name).Is(Code::kNotFound)) ++count;
  }
  return count;
}

struct DirectoryScan {
  std::vector<Member> members;
  std::vector<size_t> to_fill;
};

// Marks for refill each directory from which somebody has deleted files, so that it is not used as
// the reference for the others.
void MarkEmptiedForRefill(Env& env, const Mirror::Options& options, DirectoryScan& scan) {
  std::vector<size_t> counts;
  for (const Member& member : scan.members) {
    counts.push_back(member.problem.empty() ? CountPermanentFiles(env, member.path, options) : 0);
  }
  const size_t most = *std::max_element(counts.begin(), counts.end());
  for (size_t i = 0; i < counts.size(); ++i) {
    if (!scan.members[i].problem.empty() || counts[i] == most) continue;
    scan.members[i].problem = "some of its files are missing";
    scan.to_fill.push_back(i);
  }
}

Result<DirectoryScan> ScanDirectories(Env& env, std::span<const Path> directories,
                                      const Mirror::Options& options) {
  DirectoryScan scan;
  std::vector<LabelledDirectory> labelled;
  Code failure = Code::kNotFound;
  for (const Path& path : directories) {
    Member member{.path = path};
    const Status read = LockAndRead(env, member);
    if (read.Is(Code::kBusy) || read.Is(Code::kTooNew)) return Fail(read.error());
    if (read) {
      labelled.push_back({path, member.label});
    } else {
      const bool absent = read.Is(Code::kNotFound);
      member.problem = absent ? "it is absent or has no label" : read.error().message;
      if (!absent) failure = read.error().code;
      if (options.adopt_unlabelled && (absent || read.Is(Code::kCorrupt))) {
        scan.to_fill.push_back(scan.members.size());
      }
    }
    scan.members.push_back(std::move(member));
  }
  TRY(CheckOnePool(labelled));
  const std::set<MemberId> current = TRY(CurrentMembers(labelled));
  std::string problems;
  for (size_t i = 0; i < scan.members.size(); ++i) {
    Member& member = scan.members[i];
    if (member.problem.empty() &&
        !(member.label.complete() && current.contains(member.label.member))) {
      member.problem = member.label.complete() ? "it is out of date" : "it is only partly filled";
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
  if (current.size() > 1) MarkEmptiedForRefill(env, options, scan);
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
  TRY(members.ForEach(Membership::Tolerate::kNothing, [&](size_t member) -> Status {
    auto file = members.env().Open(members.Resolve(member, name), OpenMode::kRead);
    const uint64_t points = file ? score(**file) : 0;
    if (highest && points > *highest) better = std::move(*file);
    highest = std::max(highest.value_or(0), points);
    return {};
  }));
  return better;
}

Status Reconcile(Membership& members, const Mirror::Options& options) {
  Env& env = members.env();
  const std::vector<Path>& names = options.reconcile;
  std::vector<std::unique_ptr<File>> better;
  better.reserve(names.size());
  for (const Path& name : names) {
    better.push_back(TRY(FindBetterCopy(members, name, options.score)));
  }
  std::optional<std::vector<std::unique_ptr<File>>> references;
  return members.ForEach(Membership::Tolerate::kNothing, [&](size_t member) -> Status {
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
  });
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
  Env& env = members.env();
  TRY(members.BeginRefill(member));
  for (const Path& name : contents) TRY(RemoveFlat(env, members.Resolve(member, name)));
  for (const Path& name : contents) TRY(CopyFlat(mirror, name, env, members.Resolve(member, name)));
  TRY(env.SyncDirectory(members.Resolve(member, ".")));
  return members.FinishRefill(member);
}

// Makes and locks a directory that has no usable label.
Status CreateAndLock(Env& env, Member& member) {
  TRY(MakeCacheDirectory(env, member.path));
  member.lock = TRY(LockCacheDirectory(env, member.path));
  return {};
}

}  // namespace

Status Mirror::Format(Env& env, std::span<const Path> directories, const PoolId& pool) {
  TRY(CheckDirectoryCount(directories));
  for (const Path& path : directories) TRY(CheckUnowned(env, path, pool));
  std::vector<Member> members;
  std::set<MemberId> current;
  for (const Path& path : directories) {
    Member member{.path = path, .label = {pool, MemberId{RandomU64()}, 1}};
    TRY(CreateAndLock(env, member));
    TRY(CheckUnowned(env, path, pool));  // Check again, now that the directory is locked.
    current.insert(member.label.member);
    members.push_back(std::move(member));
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
    const Status locked = scan.members[i].lock ? Status() : CreateAndLock(env, scan.members[i]);
    if (locked.Is(Code::kBusy)) return Fail(locked.error());
    if (locked) to_fill.push_back(i);
    if (!locked) scan.members[i].problem = locked.error().message;
  }
  auto owner = std::make_unique<Membership>(env, std::move(scan.members));
  Membership& members = *owner;
  std::unique_ptr<Mirror> mirror(new Mirror(std::move(owner)));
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
    if (!filled) members.SetProblem(i, "cannot fill it: " + filled.error().message);
  }
  TRY(members.SyncLabels());
  members.OnDrop(std::move(options.on_failure));
  return mirror;
}

}  // namespace archivefs
