// The bytes of one FakeEnv file: as a reader sees them, and as a power cut would leave them.
#pragma once

#include <array>
#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <vector>

#include "base/bytes.h"

namespace archivefs {

// Returns a number below its argument.
using Dice = std::function<uint64_t(uint64_t sides)>;

// Sparse. Copies share their pages until one is written, so syncing and copying move no bytes.
class FakeContents {
 public:
  static constexpr uint64_t kPageSize = 4096;
  static constexpr uint64_t kSectorSize = 512;

  uint64_t size() const { return live_.size; }
  uint64_t allocated() const { return live_.pages.size() * kPageSize; }

  size_t Read(uint64_t offset, MutableBytes out) const;

  // These take up to `room` more bytes of space. If that is too little they do a part of the job,
  // and return false.
  bool Write(uint64_t offset, Bytes data, uint64_t room);
  bool Allocate(uint64_t size, uint64_t room);

  void Truncate(uint64_t size);
  void Sync();

  // Goes back to the last Sync, plus the later changes that `dice` picks: none if it is empty.
  void PowerCut(const Dice& dice);

  // In every version of that byte, synced or not.
  void FlipBit(uint64_t offset, unsigned bit);

 private:
  using Page = std::array<uint8_t, kPageSize>;
  using SharedPage = std::shared_ptr<Page>;

  struct Image {
    std::map<uint64_t, SharedPage> pages;  // By index. Bytes past `size` are zero.
    uint64_t size = 0;

    void Resize(uint64_t new_size);
  };

  struct Change {
    enum class Kind { kWrite, kAllocate, kTruncate } kind;
    Range range;                    // Its end is the size that the change asks for.
    std::vector<SharedPage> pages;  // Those that a write touched, as it left them.
  };

  static const SharedPage& ZeroPage();
  static Page& Unshare(SharedPage& page);
  void KeepBytes(const Change& write, const std::function<bool()>& keep_sector);
  void KeepSize(const Change& change);

  Image live_;
  Image durable_;
  std::vector<Change> unsynced_;
};

}  // namespace archivefs
