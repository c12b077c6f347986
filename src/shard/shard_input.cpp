#include "shard/shard_input.h"

#include <algorithm>
#include <utility>

#include "base/crc32c.h"

namespace archivefs {
namespace {

// 64 fragments are 8 MiB, which a hard disk takes about ten times as long to read as to seek to.
constexpr uint64_t kReadAheadStripes = 64;

// The page cache drops only whole folios, which may be this large.
constexpr uint64_t kLargestFolio = 2 * kMiB;

}  // namespace

void PrefetchShard(File& file, const ShardSet& set) {
  file.Advise(File::Hint::kWillRead, {0, set.HeaderSize()});
  for (uint64_t stripe = 0; stripe < std::min(set.stripes(), 2 * kReadAheadStripes); ++stripe) {
    file.Advise(File::Hint::kWillRead, set.FragmentInFile(stripe));
  }
}

ShardInput::ShardInput(const ShardSet& set, uint32_t index, std::optional<uint32_t> checksum,
                       const ShardOpener& open)
    : set_(set), index_(index), checksum_(checksum), open_(open) {}

ShardInput::~ShardInput() {
  if (file_) file_->Advise(File::Hint::kDone, {});
}

void ShardInput::Open() {
  if (state_ == State::kUntried) Load(false);
}

void ShardInput::OpenToVerify() {
  Load(true);
  if (state_ != State::kOpen) return;
  if (const Status padded = CheckShardPadding(*file_, set_); !padded) RecordFault(padded.error());
}

void ShardInput::RetryIfUnreachable() {
  if (unreachable()) state_ = State::kUntried;
}

void ShardInput::Load(bool past_cache) {
  if (!file_) {
    Result<std::unique_ptr<File>> file = open_(index_);
    unreachable_ = file.Is(Code::kUnavailable);
    if (!file) {
      state_ = State::kUnusable;
      if (!unreachable()) RecordFault(file.error());
      return;
    }
    file_ = std::move(*file);
  }
  if (past_cache) file_->Advise(File::Hint::kDone, {});
  ahead_first_ = ahead_end_ = 0;
  const Status read = ReadHeader();
  state_ = read ? State::kOpen : State::kUnusable;
  if (!read) RecordFault(read.error());
}

Status ShardInput::ReadHeader() {
  ShardHeader header = TRY(ReadShardHeader(*file_));
  const ShardSet& found = header.set;
  if (found.pool != set_.pool) {
    return Fail(Code::kCorrupt, "the shard belongs to another pool, {}", found.pool.ToString());
  }
  if (found.kind != set_.kind || found.blob != set_.blob) {
    return Fail(Code::kCorrupt, "the shard belongs to another blob, {}", Raw(found.blob));
  }
  if (found != set_) {
    return Fail(Code::kCorrupt, "the shard comes from another attempt at storing the blob");
  }
  if (header.index != index_) {
    return Fail(Code::kCorrupt, "shard {} is in the place of shard {}", header.index, index_);
  }
  if (checksum_ && header.checksum != *checksum_) {
    return Fail(Code::kCorrupt, "the shard's checksum is not the one in the catalog");
  }
  header_ = std::move(header);
  return {};
}

bool ShardInput::MayHave(uint64_t stripe) const {
  return (state_ == State::kUntried || state_ == State::kOpen) && !wrong_stripes_.contains(stripe);
}

bool ShardInput::ReadFragment(uint64_t stripe, MutableBytes out) {
  if (state_ != State::kOpen || !MayHave(stripe)) return false;
  const uint64_t offset = set_.FragmentInFile(stripe).offset;
  Status read = file_->ReadExactly(offset, out);
  if (read && Crc32c(out) != header_.fragment_checksums[stripe]) {
    read = Fail(Code::kCorrupt, "the fragment at byte {} has a wrong checksum", offset);
  }
  if (!read) RecordFault(read.error());
  return read.has_value();
}

void ShardInput::ReadAhead(uint64_t first, uint64_t end) {
  if (state_ != State::kOpen) return;
  if (first < ahead_first_ || first > ahead_end_) ahead_end_ = first;
  ahead_first_ = first;
  if (ahead_end_ - first >= kReadAheadStripes) return;
  // Linux cuts a hint down to the device's read-ahead size, which may be as small as a fragment.
  for (end = std::min(end, first + 2 * kReadAheadStripes); ahead_end_ < end; ++ahead_end_) {
    file_->Advise(File::Hint::kWillRead, set_.FragmentInFile(ahead_end_));
  }
}

void ShardInput::DropFromPageCache(uint64_t first, uint64_t end) {
  if (state_ != State::kOpen) return;
  const uint64_t start = RoundDown(set_.FragmentInFile(first).offset, kLargestFolio);
  file_->Advise(File::Hint::kDone, {start, set_.FragmentInFile(end - 1).end() - start});
}

std::optional<uint32_t> ShardInput::FragmentChecksum(uint64_t stripe) const {
  if (state_ != State::kOpen || wrong_stripes_.contains(stripe)) return std::nullopt;
  return header_.fragment_checksums[stripe];
}

void ShardInput::MarkFragmentWrong(uint64_t stripe) {
  wrong_stripes_.insert(stripe);
  RecordFault({Code::kCorrupt, fmt::format("the fragment at byte {} fails the parity check",
                                           set_.FragmentInFile(stripe).offset)});
}

void ShardInput::RecordFault(Error error) {
  if (!fault_) fault_ = std::move(error);
}

}  // namespace archivefs
