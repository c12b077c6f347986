#include "simulator/policy.h"

#include <array>
#include <string>

#include "config/spelling.h"

namespace archivefs::sim {
namespace {

constexpr std::array kPolicies = {
    Policy{.name = "ours"},
    Policy{.name = "on-demand", .shifts = false},
    Policy{.name = "always-on",
           .queueing = Queueing::kGroupFifo,
           .spinning = Spinning::kAlways,
           .shifts = false},
    Policy{.name = "fifo", .queueing = Queueing::kJobPerRead, .reorders = false, .shifts = false},
    Policy{.name = "random-layout",
           .queueing = Queueing::kJobPerRead,
           .reorders = false,
           .grouped = false,
           .shifts = false},
    Policy{.name = "no-offload", .offloads = false, .shifts = false},
    Policy{.name = "pelican",
           .queueing = Queueing::kPelican,
           .spinning = Spinning::kUntilRoomIsNeeded,
           .shifts = false},
};

}  // namespace

std::span<const Policy> AllPolicies() { return kPolicies; }

Result<Policy> FindPolicy(std::string_view name) {
  std::string names;
  for (const Policy& policy : kPolicies) {
    if (policy.name == name) return policy;
    names += fmt::format("{}, ", policy.name);
  }
  return Fail(Code::kInvalid, "there is no policy {}; choose {}or all", Quoted(name), names);
}

}  // namespace archivefs::sim
