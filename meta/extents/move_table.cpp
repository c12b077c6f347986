#include "meta/extents/move_table.h"

#include <string>

#include "base/coding.h"
#include "meta/sqlite/database.h"

namespace archivefs {
namespace {

struct StoredMove {
  BlobId source{};
  BlobId target{};
  uint64_t target_start = 0;
  std::string ranges;  // The offset and the length of each, in 32 bits.

  static auto Columns(auto& r) { return std::tie(r.source, r.target, r.target_start, r.ranges); }
};

}  // namespace

Result<std::vector<ExtentMove>> MoveTable::All() const {
  std::vector<ExtentMove> moves;
  for (const StoredMove& row :
       TRY(db_.All<StoredMove>("SELECT source, target, target_start, ranges FROM moves"))) {
    moves.push_back({row.source, row.target, row.target_start});
    Decoder in(AsBytes(row.ranges));
    while (in.ok() && in.remaining() > 0) {
      moves.back().ranges.Add(Range{in.Get<uint32_t>(), in.Get<uint32_t>()});
    }
    if (!in.ok()) {
      return Fail(Code::kCorrupt, "the catalog's move to blob {} is cut short", Raw(row.target));
    }
  }
  return moves;
}

Status MoveTable::Insert(const ExtentMove& move) {
  Encoder ranges;
  for (const Range& range : move.ranges) {
    ranges.Put(static_cast<uint32_t>(range.offset)).Put(static_cast<uint32_t>(range.length));
  }
  return db_.Change(Backup::kRequired,
                    "INSERT INTO moves(source, target, target_start, ranges) VALUES (?, ?, ?, ?)",
                    move.source, move.target, move.target_start, ranges.str());
}

Status MoveTable::Remove(const ExtentMove& move) {
  return db_.Change(Backup::kRequired, "DELETE FROM moves WHERE target = ? AND source = ?",
                    move.target, move.source);
}

}  // namespace archivefs
