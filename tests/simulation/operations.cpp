// What users do. Each operation goes to the pool and, if that takes it, to the model.
#include <sys/stat.h>

#include <algorithm>
#include <array>

#include "pool/posix/attributes.h"
#include "pool/posix/contents.h"
#include "pool/posix/create.h"
#include "pool/posix/names.h"
#include "pool/posix/rename.h"
#include "pool/posix/xattrs.h"
#include "pool/txn/snapshots.h"
#include "world.h"

namespace archivefs {
namespace {

constexpr uint64_t kMaxSimulatedFile = 1536 * kKiB;
constexpr size_t kMaxSimulatedSnapshots = 3;

class User {
 public:
  explicit User(World& world)
      : world_(world),
        random_(world.random),
        meta_(world.pool.meta()),
        tree_(world.history.tree()) {
    world.pool.clock.Advance(1ms);  // So that no two instants look alike.
  }

  void Act() {
    struct Kind {
      uint64_t weight;
      void (User::*act)();
      bool may_wake = false;
    };
    static constexpr auto kKinds = std::to_array<Kind>({
        {5, &User::Create},
        {1, &User::MakeDirectory},
        {16, &User::Write, true},
        {2, &User::Resize},
        {2, &User::Punch},
        {3, &User::Copy},
        {1, &User::AddLink},
        {3, &User::Move},
        {3, &User::Delete},
        {1, &User::ChangeXattr},
        {1, &User::Chmod},
        {5, &User::Read, true},
        {4, &User::Fsync},
        {4, &User::TakeOrDropSnapshot},
        {2, &User::CopyFromSnapshot},
    });
    const std::vector<std::string> files = tree_.Paths(S_IFREG);
    const Kind kind = files.empty() ? kKinds[0] : random_.Weighted(kKinds);
    if (!files.empty()) Choose(random_.Pick(files));
    const uint64_t starts = world_.pool.starts();
    (this->*kind.act)();
    Require(kind.may_wake || world_.pool.starts() == starts, "it woke a disk");
  }

  void Choose(const std::string& path) {
    path_ = path;
    file_ = tree_.names.at(path);
  }

  void ResizeTo(uint64_t length) {
    Say("truncate", path_, Range{length, 0});
    if (!Took(SetAttributes(meta_, file_, {.size = length}))) return;
    Modified(file_).Resize(length);
    Done();
  }

 private:
  void Create() { Make(S_IFREG | 0644); }
  void MakeDirectory() { Make(S_IFDIR | 0755); }
  void Resize() { ResizeTo(random_.Below(std::min(size() * 3 / 2, kMaxSimulatedFile) + 1)); }

  void Make(uint32_t mode) {
    const std::string path = NewPath();
    Say(S_ISDIR(mode) ? "mkdir" : "create", path);
    const Result<Inode> inode = MakeNode(meta_, {}, Parent(path), Leaf(path), mode);
    if (!Took(inode)) return;
    Require(world_.handles.emplace(inode->id, inode->generation).second, "inode {} is reused",
            Raw(inode->id));
    tree_.names[path] = inode->id;
    tree_.nodes[inode->id] = {.generation = inode->generation, .mode = mode};
    Modified(inode->id);
    Modified(Parent(path));
    Done();
  }

  void Write() {
    const uint64_t length = random_.Percent(35) ? 1 + random_.Below(1U << world_.setting.write_bits)
                                                : random_.Scale(14);
    const uint64_t offset = Place(size(), length);
    const std::string data = RandomBytes(length, random_.Next());
    Say("write", path_, Range{offset, length});
    Writer& writer = world_.pool->writer();
    const Result<size_t> written = writer.Write(
        {.inode = file_, .offset = offset, .data = AsBytes(data), .may_wait = !world_.nested});
    const bool explained = world_.faults.troubled() ||
                           (world_.nested && written.Is(Code::kLogFull)) ||
                           (world_.setting.fills && written.Is(Code::kNoSpace));
    if (!world_.Excuse(written, explained)) return;
    if (random_.Percent(50)) writer.Finish(file_);
    Node& node = Modified(file_);
    // The rest of a short write may have waited in vain.
    if (*written < length && !world_.stopped()) {
      node.mtime = node.ctime = Must(GetAttributes(meta_, file_)).mtime;
    }
    node.Overwrite(offset, std::string_view(data).substr(0, *written));
    Done(History::Write{file_, {offset, *written}});
  }

  void Punch() {
    const Range range = AnyRange();
    Say("punch", path_, range);
    if (!Took(ZeroRange(meta_, file_, range, true))) return;
    Modified(file_).Overwrite(range.offset, std::string(range.length, '\0'));
    Done();
  }

  void Copy() { CopyFrom(file_, tree_.nodes.at(file_), path_); }

  void CopyFromSnapshot() {
    if (tree_.snapshots.empty()) return;
    const auto [name, snapshot] = random_.Pick(tree_.snapshots);
    const std::vector<std::string> files = snapshot->Paths(S_IFREG);
    if (files.empty()) return;
    const std::string file = random_.Pick(files);
    const std::string path = fmt::format("/.archivefs/snapshots/{}{}", name, file);
    CopyFrom(Must(ResolvePath(meta_, path)).id, snapshot->nodes.at(snapshot->names.at(file)), path);
  }

  void CopyFrom(InodeId source, const Node& source_node, const std::string& path) {
    const std::shared_ptr<const std::string> bytes = source_node.contents;
    const Range range = AnyRangeOf(bytes->size());
    const std::string to = random_.Pick(tree_.Paths(S_IFREG));
    const InodeId target = tree_.names.at(to);
    if (target == source || range.length == 0) return;
    const uint64_t offset = Place(tree_.nodes.at(target).contents->size(), range.length);
    Say("copy", fmt::format("to {} at {} from {}", to, offset, path), range);
    const Result<uint64_t> copied = CopyRange(meta_, source, range, target, offset);
    if (!Took(copied)) return;
    Modified(target).Overwrite(offset, bytes->substr(range.offset, *copied));
    Done();
  }

  // Half of these are the schedule's, which make no backup due. Names are used again.
  void TakeOrDropSnapshot() {
    const std::string name = fmt::format("s{}", random_.Below(kMaxSimulatedSnapshots));
    const bool automatic = random_.Percent(50);
    const bool existed = tree_.snapshots.contains(name);
    Say(existed ? "delete snapshot" : "snapshot", name + (automatic ? " by the schedule" : ""));
    const Result<Snapshot> result =
        existed ? DeleteSnapshot(meta_, name, automatic ? Backup::kLazy : Backup::kRequired)
                : CreateSnapshot(meta_, name, automatic ? 1 : 0);
    const bool committed = world_.Excuse(result, false);
    // A commit that failed may have reached the disk all the same.
    if (!committed && existed == (meta_.Lock()->snapshots.Named(name) != nullptr)) return;
    if (existed) {
      tree_.snapshots.erase(name);
    } else {
      tree_.AddSnapshot(name);
    }
    Done();
    if (committed) world_.history.NoteSynced(world_.history.now());
    if (existed && random_.Percent(70)) world_.Excuse(PurgeHistory(meta_), false);
  }

  void AddLink() {
    const std::string path = NewPath();
    Say("link", path_ + " " + path);
    if (!Took(Link(meta_, file_, Parent(path), Leaf(path)))) return;
    tree_.names[path] = file_;
    Changed(file_);
    Modified(Parent(path));
    Done();
  }

  void Move() {
    const bool replaces = random_.Percent(40);
    if (!replaces) Choose(random_.Pick(tree_.names).first);
    const std::string to = replaces ? random_.Pick(tree_.Paths(S_IFREG)) : NewPath();
    if (to.starts_with(path_ + "/") || (replaces && tree_.names.at(to) == file_)) return;
    Say("rename", path_ + " " + to);
    if (!Took(Rename(meta_, Parent(path_), Leaf(path_), Parent(to), Leaf(to)))) return;
    Changed(file_);
    Modified(Parent(path_));
    Modified(Parent(to));
    if (replaces) Forget(to);
    tree_.Move(path_, to);
    Done();
  }

  void Delete() {
    Choose(random_.Pick(tree_.names).first);
    if (tree_.HasChildren(path_)) return;
    Say("delete", path_);
    const auto remove = S_ISDIR(tree_.nodes.at(file_).mode) ? RemoveDirectory : Unlink;
    if (!Took(remove(meta_, Parent(path_), Leaf(path_)))) return;
    Modified(Parent(path_));
    Forget(path_);
    Done();
  }

  void ChangeXattr() {
    const std::string name = fmt::format("user.{}", random_.Below(2));
    const uint64_t length = random_.Scale(13);
    const std::string value = RandomBytes(length, random_.Next());
    const bool removes = tree_.nodes.at(file_).xattrs.contains(name) && random_.Percent(50);
    Say(removes ? "removexattr" : "setxattr", path_);
    if (!Took(removes ? RemoveXattr(meta_, file_, name)
                      : SetXattr(meta_, {}, file_, name, value))) {
      return;
    }
    Changed(file_).xattrs[name] = value;
    if (removes) Changed(file_).xattrs.erase(name);
    Done();
  }

  void Chmod() {
    const auto mode = static_cast<uint32_t>(random_.Below(01000));
    Say("chmod", path_);
    if (!Took(SetAttributes(meta_, file_, {.mode = mode}))) return;
    Changed(file_).mode = S_IFREG | mode;
    Done();
  }

  void Read() {
    if (world_.nested && world_.setting.max_spinning != 0)
      return;  // It might need the other group.
    const Range range = AnyRange();
    Say("read", path_, range);
    const Result<std::string> bytes = world_.pool.Read(file_, range.offset, range.length);
    if (!world_.Excuse(bytes, false) || world_.stopped()) return;
    Require(*bytes == tree_.nodes.at(file_).contents->substr(range.offset, range.length),
            "it gave wrong bytes");
  }

  void Fsync() {
    Say("fsync", "");
    if (world_.Excuse(meta_.Commit(), false)) world_.history.NoteSynced(world_.history.now());
  }

  // Takes a name out of the model. The file may stay open, and then the next start sweeps it.
  void Forget(const std::string& path) {
    const InodeId id = tree_.names.at(path);
    Changed(id);
    tree_.Remove(path);
    if (random_.Percent(85)) Took(PurgeIfOrphan(meta_, id));
  }

  uint64_t size() const { return tree_.nodes.at(file_).contents->size(); }

  Range AnyRange() { return AnyRangeOf(size()); }
  Range AnyRangeOf(uint64_t length) {
    if (random_.Percent(30)) return {0, length};
    const uint64_t offset = random_.Below(length + 1);
    return {offset, random_.Below(length - offset + 1)};
  }

  // Where to write in a file: at its end, inside it, or past it.
  uint64_t Place(uint64_t end, uint64_t length) {
    const uint64_t offset = random_.Percent(50) ? end : random_.Below(end + end / 4 + 1);
    return std::min(offset, kMaxSimulatedFile - length);
  }

  std::string NewPath() {
    return fmt::format("{}/n{}", random_.Pick(tree_.Paths(S_IFDIR)), world_.trace.lines.size());
  }
  InodeId Parent(const std::string& path) {
    return tree_.names.at(path.substr(0, path.rfind('/')));
  }
  static std::string Leaf(const std::string& path) { return path.substr(path.rfind('/') + 1); }

  Node& Changed(InodeId id) {
    Node& node = tree_.nodes.at(id);
    node.ctime = world_.pool.clock.WallTime();
    if (node.ctime == began_) return node;
    // The call took time, and any moment of that may be its stamp.
    const Result<Inode> inode = GetAttributes(meta_, id);
    if (inode && began_ <= inode->ctime && inode->ctime <= node.ctime) node.ctime = inode->ctime;
    return node;
  }

  Node& Modified(InodeId id) {
    Node& node = Changed(id);
    node.mtime = node.ctime;
    return node;
  }

  template <typename T>
  bool Took(const Result<T>& result) {
    const bool may_be_full = world_.faults.something_is_full() || world_.setting.fills;
    return world_.Excuse(result, may_be_full && result.Is(Code::kNoSpace));
  }

  void Say(const char* verb, const std::string& what, std::optional<Range> range = {}) {
    world_.trace("{}{} {} {}", world_.nested ? "  meanwhile: " : "", verb, what,
                 range ? fmt::format("{}+{}", range->offset, range->length) : "");
  }

  void Done(std::optional<History::Write> write = {}) {
    world_.history.Add(std::move(tree_), write);
  }

  World& world_;
  const Timestamp began_ = world_.pool.clock.WallTime();
  Random& random_;
  MetaStore& meta_;
  Tree tree_;
  std::string path_;  // What it acts on.
  InodeId file_{};
};

}  // namespace

void Operate(World& world) { User(world).Act(); }

}  // namespace archivefs
