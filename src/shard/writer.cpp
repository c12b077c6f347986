#include "shard/writer.h"

#include <algorithm>
#include <array>
#include <cstring>
#include <string>
#include <utility>

#include "base/check.h"
#include "base/crc32c.h"
#include "base/peer_round.h"
#include "shard/batching.h"
#include "shard/erasure_coder.h"

namespace archivefs {
namespace {

// How many bytes of a shard may wait to be written to its disk. Older bytes are dropped from the
// page cache while the disk writes the newer ones; dropping a whole shard at the end would leave
// the disk idle meanwhile.
constexpr uint64_t kWriteBehind = 12 * kMiB;

// Consecutive stripes with their parity. The data stays where the source put it.
class CodedStripes {
 public:
  explicit CodedStripes(const ShardSet& set) : set_(set) {}

  uint64_t first() const { return first_; }
  uint64_t end() const { return end_; }

  // Reads and encodes the batch that starts at the stripe `first`.
  Status Fill(uint64_t first, const ByteSource& source, ErasureCoder& coder) {
    first_ = first;
    end_ = std::min(set_.stripes(), first + StripesPerBatch(set_));
    bytes_per_shard_ = set_.FragmentInFile(end_ - 1).end() - set_.FragmentInFile(first).offset;
    if (memory_.size() < bytes_per_shard_ * set_.shards())
      memory_ = Buffer(bytes_per_shard_ * set_.shards());

    const uint64_t offset = first * set_.stripe_size();
    const MutableBytes data = memory_.span().first(bytes_per_shard_ * set_.data);
    const size_t length = std::min<uint64_t>(data.size(), set_.length - offset);
    TRY(source(offset, data.first(length)));
    std::memset(data.data() + length, 0, data.size() - length);

    std::vector<MutableBytes> fragments(set_.shards());
    for (uint64_t stripe = first; stripe < end_; ++stripe) {
      for (uint32_t i = 0; i < set_.shards(); ++i) fragments[i] = Fragment(stripe, i);
      coder.Encode(fragments);
    }
    return {};
  }

  MutableBytes Fragment(uint64_t stripe, uint32_t index) const {
    const uint64_t size = set_.FragmentInFile(stripe).length;
    const uint64_t row = stripe - first_;
    const uint64_t offset = index < set_.data ? row * set_.stripe_size() + index * size
                                              : index * bytes_per_shard_ + row * kFragmentSize;
    return memory_.span().subspan(offset, size);
  }

 private:
  const ShardSet& set_;
  uint64_t first_ = 0;
  uint64_t end_ = 0;
  uint64_t bytes_per_shard_ = 0;
  Buffer memory_;
};

// Writes one shard to its file. After an error it makes no more calls on the file.
class ShardOutput {
 public:
  ShardOutput(const ShardSet& set, uint32_t index, File* file)
      : header_{.set = set, .index = index}, file_(file) {}

  void Append(const CodedStripes& batch) {
    for (uint64_t stripe = batch.first(); stripe < batch.end(); ++stripe) {
      header_.fragment_checksums.push_back(Crc32c(batch.Fragment(stripe, header_.index)));
    }
    if (file_ && status_) status_ = WriteFragments(batch);
  }

  Result<uint32_t> Finish() {
    TRY(status_);
    const std::string bytes = EncodeShardHeader(header_);
    if (file_) {
      TRY(file_->Write(0, AsBytes(bytes)));
      TRY(file_->Sync());
      file_->Advise(File::Hint::kDone, {});
    }
    return header_.checksum;
  }

 private:
  Status WriteFragments(const CodedStripes& batch) {
    const ShardSet& set = header_.set;
    // Allocating the whole file first keeps it contiguous, although its header is written last.
    if (batch.first() == 0) TRY(file_->Allocate(set.FileSize()));
    for (uint64_t stripe = batch.first(); stripe < batch.end(); ++stripe) {
      TRY(file_->Write(set.FragmentInFile(stripe).offset, batch.Fragment(stripe, header_.index)));
    }
    if (batch.end() == set.stripes()) return {};  // Finish syncs the last batch.
    // The page cache has gathered the fragments, so the disk gets them as one run.
    const uint64_t start = set.FragmentInFile(batch.first()).offset;
    const uint64_t end = set.FragmentInFile(batch.end()).offset;
    file_->Advise(File::Hint::kWriteBack, {start, end - start});
    if (end <= kWriteBehind) return {};
    const Range written{0, end - kWriteBehind};
    TRY(file_->AwaitWriteBack(written));
    file_->Advise(File::Hint::kDone, written);
    return {};
  }

  ShardHeader header_;
  File* file_;
  Status status_;
};

}  // namespace

Result<std::vector<Result<uint32_t>>> WriteShards(const ShardSet& set, std::span<File* const> files,
                                                  const ByteSource& source, Executor& executor) {
  CHECK(set.IsValid() && files.size() == set.shards());
  if (set.version > CurrentVersions().shard) {
    return Fail(Code::kTooNew, "blob {} has shards of version {}; upgrade archivefs", Raw(set.blob),
                set.version);
  }
  std::vector<ShardOutput> outputs;
  outputs.reserve(files.size());
  for (uint32_t i = 0; i < set.shards(); ++i) outputs.emplace_back(set, i, files[i]);
  std::vector<Result<uint32_t>> results(files.size());

  ErasureCoder coder(set.data, set.parity);
  std::array batches = {CodedStripes(set), CodedStripes(set)};
  TRY(batches[0].Fill(0, source, coder));
  for (size_t turn = 0;; ++turn) {
    // One batch goes to the disks while the other is read and coded.
    const CodedStripes& ready = batches.at(turn % 2);
    const bool last = ready.end() == set.stripes();
    Status filled;
    PeerRound round(executor, outputs.size() + (last ? 0 : 1), PeerRound::kWritePatience);
    round.RunAll(PeerRound::Mode::kCompare, [&](size_t job) {
      if (job == outputs.size()) {
        PeerRound::Leave();  // The source is on other devices.
        filled = batches.at((turn + 1) % 2).Fill(ready.end(), source, coder);
        return;
      }
      outputs[job].Append(ready);
      if (last) results[job] = outputs[job].Finish();
    });
    TRY(filled);
    if (last) return results;
  }
}

}  // namespace archivefs
