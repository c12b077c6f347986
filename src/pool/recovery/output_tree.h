// The directory that extraction fills. Whatever names it is given, it replaces nothing, follows no
// link, and stays inside.
#pragma once

#include <memory>
#include <string>
#include <utility>
#include <vector>

#include "base/descriptor.h"
#include "base/env.h"
#include "meta/inode_table.h"

namespace archivefs {

using Xattrs = std::vector<std::pair<std::string, std::string>>;

// A file is made under its inode's number in a private directory, and moved when it is complete.
class OutputTree {
 public:
  using Directory = size_t;
  static constexpr Directory kTop = 0;

  struct Place {
    Directory directory = kTop;
    std::string name;
  };

  // Makes the directory if it is absent. kInvalid if it is not empty.
  static Result<std::unique_ptr<OutputTree>> Create(const Path& top);
  ~OutputTree();  // Removes the private directory, and `top` if it made that and left it empty.

  const Path& staging_dir() const { return staging_dir_; }  // The private directory.
  std::string PathOf(const Place& place) const;             // From "/".

  Result<Directory> MakeDirectory(const Place& place);

  // The file is made if it is not there, with holes up to its size.
  Result<std::unique_ptr<File>> OpenStaged(const Inode& inode);
  Status StageSpecial(const Inode& inode, const std::string& symlink_target);

  // Gives a draft a name. With the `last` one, it is a draft no more.
  Status Publish(InodeId inode, const Place& place, bool last);

  // These set what the user and the file system allow, and say whether that was all. Directories
  // come after their contents.
  bool SetAttributes(const Inode& draft, const Xattrs& xattrs);
  bool SetAttributes(Directory directory, const Inode& inode, const Xattrs& xattrs);

  void RemoveStagingDir();
  Status Sync();

 private:
  OutputTree() = default;

  Result<int> Enter(Directory directory);  // The descriptor lasts until the next call.
  Result<int> EnterFor(const Place& place);
  Path StagedPath(InodeId inode) const;

  Path top_path_;
  bool made_top_ = false;
  Descriptor top_;
  Path staging_dir_;
  std::vector<Place> directories_ = {{}};
  Directory entered_ = kTop;
  Descriptor entered_descriptor_;
};

}  // namespace archivefs
