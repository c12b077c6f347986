// Copies the files of a restored catalog from the data disks into an OutputTree.
#pragma once

#include <cstdint>
#include <deque>
#include <map>
#include <set>
#include <string>
#include <utility>
#include <vector>

#include "meta/catalog.h"
#include "pool/disks/losses.h"
#include "pool/ondisk/read_window.h"
#include "pool/recovery/disk_scan.h"
#include "pool/recovery/output_tree.h"

namespace archivefs {

// What became of the files. Every file that is not whole is named in `lost` or in `errors`.
struct ExtractedFiles {
  uint64_t files = 0;  // Of every kind but directories.
  uint64_t bytes = 0;
  LostFiles lost;                   // The readable part of each is saved as NAME.damaged.
  std::vector<std::string> errors;  // Files that could not be created. Nothing is left of them.
  uint64_t attributes_refused = 0;  // Files whose owner, mode, times or xattrs were not all set.
  std::vector<std::string> warnings;
};

// It reads blob by blob, and not file by file, so that each group is woken once. A failure that
// concerns one file, directory, blob or group goes into the report, and the work goes on.
class Extraction {
 public:
  Extraction(const Catalog& catalog, DiskScan& scan, OutputTree& tree, const OpContext& op,
             ExtractedFiles& report);

  // Makes the directories, and lists the other files and their blobs. `paths` start from `root`,
  // which is the root of the tree or of a snapshot, and none stands for all. kInvalid if the pool
  // lacks one.
  Status Plan(InodeId root, const std::vector<std::string>& paths);

  // Starts with the group that is `awake`. Fails only if it is cancelled.
  Status CopyFiles(GroupId awake);

  // This removes the tree's staging directory, so the catalog must not be used afterwards.
  Status FinishDirectories();

 private:
  struct PendingFile {
    Inode inode;
    std::vector<OutputTree::Place> places;
    uint64_t pending = 0;  // Bytes that have not been tried yet.
    uint64_t lost = 0;
    bool finished = false;  // It has been published or given up.
  };

  struct PendingDirectory {
    Inode inode;
    bool whole = false;  // If not, only the entries in `chosen_` are wanted.
  };

  Status Choose(const std::string& path);
  Status PlanDirectory(OutputTree::Directory directory);
  Status PlanEntry(const OutputTree::Place& place, const Inode& inode, bool whole);
  Status CopyBlob(const Blob& blob, const DiskStores& disks);
  Status CopyExtent(PendingFile& file, const Extent& extent, ReadWindow& window);
  void Write(PendingFile& file, uint64_t offset, Bytes data);
  void Finish(PendingFile& file);
  Status Publish(const PendingFile& file);
  Result<std::string> DamagedName(const OutputTree::Place& place, InodeId id) const;
  void GiveUp(PendingFile& file, const Error& error);
  void Release(PendingFile& file);
  Result<Xattrs> XattrsOf(InodeId id) const;
  void NoteError(const std::string& path, const Error& error);
  template <typename Where>
  void NoteRefused(const Where& where, const OutputTree::Refused& refused);

  const Catalog& catalog_;
  DiskScan& scan_;
  OutputTree& tree_;
  const OpContext& op_;
  ExtractedFiles& report_;
  // The entries on the chosen paths, by parent and name. Each is true if a path ends there.
  std::map<std::pair<InodeId, std::string>, bool> chosen_;
  std::deque<PendingDirectory> directories_;  // Indexed by OutputTree::Directory.
  std::set<InodeId> entered_;
  std::map<InodeId, PendingFile> files_;
  std::set<std::pair<uint64_t, InodeId>> partly_written_;  // By Inode::stored.
  std::map<BlobId, std::vector<Extent>> extents_;          // Of `files_`.
  uint64_t total_ = 0;
  uint64_t done_ = 0;
  const Buffer buffer_;
};

}  // namespace archivefs
