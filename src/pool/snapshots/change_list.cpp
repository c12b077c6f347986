#include "pool/snapshots/change_list.h"

namespace archivefs {

void ChangeList::Add(TreeChange change) {
  ++counts_.at(static_cast<size_t>(change.kind));
  path_bytes_ += change.path.size() + change.new_path.size();
  first_.insert(std::move(change));
  while (first_.size() > kMaxChanges || path_bytes_ > kMaxPathBytes) {
    const auto last = std::prev(first_.end());
    path_bytes_ -= last->path.size() + last->new_path.size();
    first_.erase(last);
    ++left_out_;
  }
}

}  // namespace archivefs
