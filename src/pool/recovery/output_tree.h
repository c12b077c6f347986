// The directory that extraction fills. Whatever names it is given, it replaces nothing, follows no
// link, and stays inside.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "base/descriptor.h"
#include "base/env.h"
#include "meta/tree/inode_table.h"

namespace archivefs {

using Xattrs = std::vector<std::pair<std::string, std::string>>;

// Each file is first *staged*: made in a private directory, with its inode number as its name. It
// is moved into place when it is complete.
//
// No call's cost grows with the depth of the tree, apart from PathOf. To that end a directory that
// lies many levels down is *detached*: it is filled in the private directory, and moved into place
// when it is finished.
class OutputTree {
 public:
  using Directory = size_t;
  static constexpr Directory kTop = 0;

  struct Place {
    Directory directory = kTop;
    std::string name;
  };

  // The attributes that could not be set on one file.
  struct Refused {
    bool any = false;
    // The first extended attribute that the file system would not store, with the reason. Those
    // that only root may set do not count here.
    std::optional<std::string> xattr;
  };

  // Makes the directory if it is absent. kInvalid if it is not empty.
  static Result<std::unique_ptr<OutputTree>> Create(const Path& top);
  // Moves detached directories into place. Removes the private directory, and `top` if it made that
  // and left it empty.
  ~OutputTree();

  const Path& staging_dir() const { return staging_dir_; }  // The private directory.
  std::string PathOf(const Place& place) const;             // From "/".

  std::string PathOf(Directory directory) const { return PathOf(directories_[directory].place); }

  Result<Directory> MakeDirectory(const Place& place);

  // The file is made if it is not there, with holes up to its size.
  Result<std::unique_ptr<File>> OpenStaged(const Inode& inode);
  Status StageSpecial(const Inode& inode, const std::string& symlink_target);

  // Gives a staged file one of its names. The `last` name moves it out of the staging directory.
  Status Publish(InodeId inode, const Place& place, bool last);

  // Removes the staged file, if there is one. The names that it has been given stay.
  void Discard(InodeId inode);

  // Sets the attributes that the user and the file system allow.
  Refused SetAttributes(const Inode& staged, const Xattrs& xattrs);

  // Puts a directory in place, and sets its attributes likewise. Call it after finishing everything
  // below the directory.
  Result<Refused> FinishDirectory(Directory directory, const Inode& inode, const Xattrs& xattrs);

  // Does nothing if a detached directory could not be moved out of the staging directory.
  void RemoveStagingDir();
  Status Sync();

 private:
  struct MadeDirectory {
    Place place;
    size_t depth = 0;
    bool detached = false;
  };

  OutputTree() = default;

  Result<int> Enter(Directory directory);  // The descriptor lasts until the next call.
  Result<int> EnterFor(const Place& place);
  Status Attach(Directory directory);
  Path StagedPath(InodeId inode) const;
  Path DetachedPath(Directory directory) const;

  Path top_path_;
  bool made_top_ = false;
  Descriptor top_;
  Path staging_dir_;
  std::vector<MadeDirectory> directories_;  // Parents first.
  Directory entered_ = kTop;
  Descriptor entered_descriptor_;
};

}  // namespace archivefs
