// A pool with a file whose extents are too many for one batch, or for one transaction.
#pragma once

#include <gtest/gtest.h>

#include <algorithm>
#include <numeric>
#include <random>
#include <string>
#include <vector>

#include "../pool/test_pool.h"
#include "pool/posix/attributes.h"
#include "pool/posix/contents.h"

namespace archivefs {

class FragmentedPool : public testing::Test {
 protected:
  static constexpr uint64_t kPieces = 1000;
  static constexpr uint64_t kPiece = 16;
  static constexpr uint64_t kSize = kPieces * kPiece;

  // Writes the pieces of "image" in random order. One is written twice, so that its blob has dead
  // bytes and is repacked.
  FragmentedPool() {
    std::vector<uint64_t> order(kPieces);
    std::iota(order.begin(), order.end(), 0);
    std::shuffle(order.begin(), order.end(), std::mt19937_64(1));
    order.push_back(order.front());
    for (const uint64_t piece : order) {
      Must(pool.Write(image, piece * kPiece, contents.substr(piece * kPiece, kPiece)));
    }
    Must(pool.meta().Commit());
  }

  // Makes "copy" share the first `length` bytes of "image".
  void MakeCopy(uint64_t length) {
    const InodeId copy = pool.Create("copy");
    for (uint64_t at = 0; at < length;) {
      at += Must(CopyRange(pool.meta(), image, {at, length - at}, copy, at));
    }
  }

  // Does only the first batch of a truncation, as if the thread that truncates were slow.
  void BeginTruncation(uint64_t size) {
    const MetaStore::Txn catalog = Must(pool.meta().LockForUpdate());
    Inode inode = Must(catalog->inodes.Get(image));
    inode.stored -= Must(catalog->extents.BeginPunch(image, {size, inode.size - size}));
    inode.size = size;
    Must(catalog->inodes.Update(inode));
    ASSERT_FALSE(Must(catalog->extents.DeferredPunches(image)).empty());
  }

  uint64_t Commits() const { return pool.meta().Lock()->state().sequence; }

  TestPool pool{{.disks = 3, .data = 2, .parity = 1, .group_size = 3}};
  const InodeId image = pool.Create("image");
  const std::string contents = RandomBytes(kSize, 1);
};

}  // namespace archivefs
