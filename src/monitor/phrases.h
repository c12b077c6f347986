// Phrases about the result of `status`, which the terminal and the HTML report share.
#pragma once

#include <string>

#include "monitor/json.h"

namespace archivefs {

// The time from `time`, which is a field of `status`, until the status was taken: "3 h 20 min".
std::string AgeIn(const Json& status, const Json& time);

// "2 more disks may fail without losing data".
std::string DescribeSurvivable(const Json& status);

// The groups by their `failures_survivable`, the worst first: "1 in group 3; 2 in groups 0, 1, 2".
std::string DescribeSurvivableByGroup(const Json& status);

// One word for a disk. It is "slow", "hung" or "unmounted" if the disk is, and otherwise its
// health.
std::string DiskStateWord(const Json& disk);

// For one of "lost_files": "; also in 3 earlier snapshots, back to NAME", or nothing.
std::string DescribeOtherSnapshots(const Json& lost_file);

}  // namespace archivefs
