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

// Each file is first *staged*: made in a private directory, with its inode number as its name. It
// is moved into place when it is complete.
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

  // Gives a staged file one of its names. The `last` name moves it out of the staging directory.
  Status Publish(InodeId inode, const Place& place, bool last);

  // These set the attributes that the user and the file system allow, and return whether that was
  // all of them. Set a directory's attributes after making its contents.
  bool SetAttributes(const Inode& staged, const Xattrs& xattrs);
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
