#pragma once

#include <map>
#include <memory>
#include <string>
#include <vector>

#include "cache/blob_file.h"
#include "cache/blob_store.h"
#include "helpers.h"
#include "support/fake_clock.h"
#include "support/scratch.h"

namespace archivefs {

inline constexpr BlobId kOne{1};
inline constexpr BlobId kTwo{2};
inline constexpr BlobId kThree{3};
inline constexpr uint64_t kTestCapacity = 8 * kMiB;

// What a blob holds in these tests: up to 2 MiB from anywhere, different for each blob.
inline Bytes Pattern(BlobId blob, uint64_t offset, uint64_t length) {
  static const std::string kPeriod = RandomBytes(kMiB - 3, 1);
  static const std::string kBytes = kPeriod + kPeriod + kPeriod + kPeriod;
  return AsBytes(kBytes).subspan((Raw(blob) * 101 + offset) % kPeriod.size(), length);
}

// Reads a range. Wrong bytes fail the test.
inline Status ReadBack(BlobStore& store, BlobId blob, uint64_t offset, uint64_t length) {
  const Buffer buffer(length);
  TRY(store.Read(blob, offset, buffer.span(), true));
  EXPECT_TRUE(AsText(buffer.span()) == AsText(Pattern(blob, offset, length)))
      << "blob " << Raw(blob) << ", " << length << " bytes at " << offset;
  return {};
}

// A store on a mirror, with the part of the catalog that it needs.
struct StoreRig {
  explicit StoreRig(size_t mirrors = 1, uint64_t seed = 0) : env(seed) {
    directories = {"/a", "/b"};
    directories.resize(mirrors);
    for (const Path& path : directories) env.AddDevice(path, kGiB);
    Must(Mirror::Format(env, directories, kTestPool));
    Must(Reopen());
  }

  Status Reopen(uint64_t capacity = kTestCapacity, BlobId next_blob = BlobId{100'000}) {
    store.reset();
    mirror.reset();
    mirror = TRY(LoadMirror(env, directories));
    std::vector<LoggedBlob> logged;
    for (const auto& [id, blob] : log) logged.push_back(blob);
    store = TRY(BlobStore::Open(*mirror, "blobs", clock, kTestPool, capacity, logged, next_blob));
    return {};
  }

  Status Append(BlobId blob, uint64_t length) {
    const uint64_t offset = log.contains(blob) ? log[blob].tail.length : 0;
    const LogTail tail = TRY(store->Append(blob, Pattern(blob, offset, length)));
    log[blob] = {blob, tail, true};
    return {};
  }

  void MakeCold(BlobId blob) {
    store->Seal(blob);
    store->MarkCold(blob);
    log.erase(blob);
  }

  bool Fill(BlobId blob, uint64_t offset, uint64_t length) {
    return store->Fill(blob, offset, Pattern(blob, offset, length));
  }

  Status Read(BlobId blob, uint64_t offset, uint64_t length) {
    return ReadBack(*store, blob, offset, length);
  }

  bool Has(BlobId blob) { return store->Missing(blob, {0, 1}).empty(); }

  static Path FileOf(BlobId blob, const Path& directory = "/a") {
    return directory / "blobs" / BlobFileName(blob);
  }

  uint64_t Accounted() { return store->usage().log + store->usage().cached; }

  uint64_t OnDisk() {
    uint64_t total = 0;
    for (const Path& path : env.Files("/a/blobs")) total += Must(env.Stat(path)).allocated;
    return total;
  }

  FakeEnv env;
  FakeClock clock;
  std::vector<Path> directories;
  std::map<BlobId, LoggedBlob> log;
  std::unique_ptr<Mirror> mirror;
  std::unique_ptr<BlobStore> store;
};

class StoreTest : public testing::Test, public StoreRig {
 protected:
  using Op = FakeEnv::Op;
};

class MirroredStoreTest : public testing::Test, public StoreRig {
 protected:
  using Op = FakeEnv::Op;
  MirroredStoreTest() : StoreRig(2) {}
};

}  // namespace archivefs
