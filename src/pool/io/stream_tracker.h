#pragma once

#include "base/mutex.h"
#include "cache/blob_store.h"
#include "pool/io/streams.h"

namespace archivefs {

// The streams of all readers behind one lock, which ReadAhead and its PrefetchJobs share. The lock
// also guards the fields of every Stream.
class StreamTracker {
 public:
  StreamTracker(BlobStore& store, Clock& clock, ProcessTable& processes)
      : streams(processes), store_(store), clock_(clock) {}

  // How many bytes may have been prefetched for a stream and not yet read by it.
  uint64_t RoomFor(const Stream& stream) REQUIRES(mutex);

  Mutex mutex;
  Streams streams GUARDED_BY(mutex);

 private:
  BlobStore& store_;
  Clock& clock_;
};

}  // namespace archivefs
