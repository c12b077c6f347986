#include "spinmgr/sched/classes.h"

#include <algorithm>
#include <boost/pending/disjoint_sets.hpp>
#include <cstdint>
#include <map>

namespace archivefs {
namespace {

class ClassFinder {
 public:
  ClassFinder(const DomainLoad& fixed, std::span<const std::vector<Slot>> groups)
      : fixed_(fixed),
        count_(groups.size()),
        users_(fixed.domain_count()),
        sets_(count_),
        exclusive_(count_, true) {
    for (size_t group = 0; group < count_; ++group) {
      for (const Slot slot : groups[group]) {
        if (!fixed.Has(slot)) AddDisk(group, slot);
      }
    }
  }

  GroupClasses Find() {
    JoinCollidingGroups();
    while (JoinOverloadedClasses()) {
    }
    GroupClasses result;
    std::map<size_t, size_t> numbers;
    for (size_t group = 0; group < count_; ++group) {
      result.class_of.push_back(numbers.emplace(Root(group), numbers.size()).first->second);
    }
    result.one_at_a_time.resize(numbers.size());
    for (size_t domain = 0; domain < users_.size(); ++domain) {
      const std::map<size_t, uint32_t> demands = Demands(domain);
      if (demands.size() < 2) continue;
      for (const auto& [root, disks] : demands) {
        if (exclusive_[root]) result.one_at_a_time[numbers[root]] = true;
      }
    }
    return result;
  }

 private:
  struct User {
    size_t group = 0;
    uint32_t disks = 0;
  };

  size_t Root(size_t group) { return sets_.find_set(group); }

  void AddDisk(size_t group, Slot slot) {
    for (const size_t domain : fixed_.DomainsOf(slot)) {
      std::vector<User>& users = users_[domain];
      if (users.empty() || users.back().group != group) users.push_back({.group = group});
      ++users.back().disks;
    }
  }

  // Two groups collide if some domain lacks the room for both to spin. This puts colliding groups
  // into one class. A class is exclusive if every two of its groups collide.
  void JoinCollidingGroups() {
    std::vector<uint8_t> collides(count_ * count_);
    std::vector<size_t> collisions(count_);
    for (size_t domain = 0; domain < users_.size(); ++domain) {
      const std::vector<User>& users = users_[domain];
      const uint32_t room = fixed_.Room(domain);
      for (auto a = users.begin(); a != users.end(); ++a) {
        for (auto b = users.begin(); b != a; ++b) {
          if (a->disks + b->disks <= room || collides[a->group * count_ + b->group] != 0) continue;
          collides[a->group * count_ + b->group] = 1;
          ++collisions[a->group];
          ++collisions[b->group];
          sets_.union_set(a->group, b->group);
        }
      }
    }
    std::vector<size_t> sizes(count_);
    for (size_t group = 0; group < count_; ++group) ++sizes[Root(group)];
    for (size_t group = 0; group < count_; ++group) {
      if (collisions[group] + 1 < sizes[Root(group)]) exclusive_[Root(group)] = false;
    }
  }

  // Returns, for each class, the most disks that the class can have spinning at once in `domain`.
  std::map<size_t, uint32_t> Demands(size_t domain) {
    std::map<size_t, uint32_t> demands;
    for (const User& user : users_[domain]) {
      const size_t root = Root(user.group);
      uint32_t& demand = demands[root];
      demand = exclusive_[root] ? std::max(demand, user.disks) : demand + user.disks;
    }
    return demands;
  }

  // Merges the classes of each domain that lacks the room for all their demands together. Returns
  // whether it merged any.
  bool JoinOverloadedClasses() {
    bool joined = false;
    for (size_t domain = 0; domain < users_.size(); ++domain) {
      const std::map<size_t, uint32_t> demands = Demands(domain);
      uint32_t total = 0;
      for (const auto& [root, disks] : demands) total += disks;
      if (demands.size() < 2 || total <= fixed_.Room(domain)) continue;
      const size_t first = demands.begin()->first;
      for (const auto& [root, disks] : demands) sets_.union_set(first, root);
      exclusive_[Root(first)] = false;
      joined = true;
    }
    return joined;
  }

  const DomainLoad& fixed_;
  const size_t count_;
  std::vector<std::vector<User>> users_;  // By domain.
  boost::disjoint_sets_with_storage<> sets_;
  std::vector<bool> exclusive_;  // Indexed by the root of a class in `sets_`.
};

}  // namespace

GroupClasses DeriveClasses(const DomainLoad& fixed, std::span<const std::vector<Slot>> groups) {
  return ClassFinder(fixed, groups).Find();
}

}  // namespace archivefs
