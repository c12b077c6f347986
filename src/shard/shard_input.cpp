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
  const uint64_t stripes = std::min(set.stripes(), 2 * kReadAheadStripes);
  file.Advise(File::Hint::kWillRead, {0, set.FragmentInFile(stripes - 1).end()});
}

ShardInput::ShardInput(const ShardSet& set, uint32_t index, std::optional<uint32_t> checksum,
                       const ShardOpener& open)
    : set_(set), index_(index), checksum_(checksum), open_(open) {}

ShardInput::~ShardInput() { Close(); }

void ShardInput::Close() {
  if (file_) file_->Advise(File::Hint::kDone, {});
  file_.reset();
  state_ = State::kUntried;
}

void ShardInput::Open() {
  if (state_ != State::kUntried) return;
  Status opened = [&]() -> Status {
    if (!file_) file_ = TRY(open_(index_));
    if (verifying_) file_->Advise(File::Hint::kDone, {});
    ahead_first_ = ahead_end_ = 0;
    return ReadHeader();
  }();
  unreachable_ = opened.Is(Code::kUnavailable);
  state_ = opened ? State::kOpen : State::kUnusable;
  if (opened && verifying_) opened = CheckShardPadding(*file_, set_);
  if (opened.Is(Code::kTimedOut)) state_ = State::kUntried;
  if (!opened && !unreachable_) RecordFault(opened.error());
}

void ShardInput::PrepareToVerify() {
  verifying_ = true;
  state_ = State::kUntried;
}

void ShardInput::GiveUp() {
  state_ = State::kUnusable;
  unreachable_ = true;
}

void ShardInput::RetryIfUnreachable() {
  if (unreachable()) state_ = State::kUntried;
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
  end = std::min(end, first + 2 * kReadAheadStripes);
  if (ahead_end_ >= end) return;
  const uint64_t start = set_.FragmentInFile(std::exchange(ahead_end_, end)).offset;
  file_->Advise(File::Hint::kWillRead, {start, set_.FragmentInFile(end - 1).end() - start});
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
  if (error.code == Code::kTimedOut) {
    timed_out_ = true;
    learnt_ = Reluctance::kLate;
    return;
  }
  if (error.code == Code::kIo) learnt_ = std::max(learnt_, Reluctance::kFaulty);
  if (!fault_) fault_ = std::move(error);
}

}  // namespace archivefs
