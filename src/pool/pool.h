// An open pool: its parts, put together. Each operation on it has a file of its own.
//
// Lock order: Keeper's drain gate, a disk lease, the group's gate, the image gate, a Writer
// lane, the Ledger, then the short locks inside Shelf, Recaller, Shifter, Worker and the layers
// below. Nobody waits for a lease while holding one.
#pragma once

#include <array>
#include <memory>

#include "base/executor.h"
#include "config/config.h"
#include "pool/activities.h"
#include "pool/keeper.h"
#include "pool/ledger.h"
#include "pool/mender.h"
#include "pool/pins.h"
#include "pool/reader.h"
#include "pool/recaller.h"
#include "pool/seams.h"
#include "pool/shelf.h"
#include "pool/shifter.h"
#include "pool/space.h"
#include "pool/writer.h"

namespace archivefs {

class Pool {
 public:
  enum class Mode {
    kService,  // Commits, destages and repairs by itself, on threads of its own.
    kCommand,  // Does only what it is asked to: for one verb on a pool that is not mounted.
    kStepped,  // Like kService with no threads: background work runs in Tick.
  };

  // Touches no data disk. kBusy if another process has the pool open, kNotFound if there is no
  // pool, kInvalid if the configuration does not fit it. Needs no repair step after a crash.
  static Result<std::unique_ptr<Pool>> Open(const Config& config, Mode mode, Seams seams = {});

  // Waits for work in progress, which a hung disk can make endless. Call Close first.
  ~Pool();

  // Cancels all waiting and background work, fails parked reads, and commits. Waits for no data
  // disk, and destages nothing.
  Status Close();

  // Runs the background work that is due.
  void Tick();

  std::shared_ptr<const Config> config() const { return shelf_->config(); }
  Env& env() const { return *seams_.env; }
  Clock& clock() const { return *seams_.clock; }
  Executor& executor() const { return *seams_.executor; }
  Mirror& mirror() const { return *mirror_; }
  BlobStore& store() const { return *store_; }
  Ledger& ledger() const { return *ledger_; }
  Shelf& shelf() const { return *shelf_; }
  Space& space() const { return *space_; }
  Writer& writer() const { return *writer_; }
  Recaller& recaller() const { return *recaller_; }
  Reader& reader() const { return *reader_; }
  Keeper& keeper() const { return *keeper_; }
  Mender& mender() const { return *mender_; }
  Pins& pins() const { return *pins_; }
  Shifter& shifter() const { return *shifter_; }
  Activities& activities() { return activities_; }

 private:
  explicit Pool(Seams seams);

  Result<std::unique_ptr<Catalog>> OpenCache(const Config& config);
  Status Assemble(const Config& config, std::unique_ptr<Catalog> catalog);
  std::array<Worker*, 6> Workers() const;

  Seams seams_;
  Activities activities_{*seams_.clock};
  std::unique_ptr<Keeper> keeper_;
  std::unique_ptr<Mender> mender_;
  std::unique_ptr<Pins> pins_;
  std::unique_ptr<Shifter> shifter_;
  std::unique_ptr<Mirror> mirror_;
  std::unique_ptr<Reserve> reserve_;
  std::unique_ptr<BlobStore> store_;
  std::unique_ptr<Ledger> ledger_;
  std::unique_ptr<ThreadPool> own_executor_;
  std::unique_ptr<Shelf> shelf_;
  std::unique_ptr<Space> space_;
  std::unique_ptr<Writer> writer_;
  std::unique_ptr<Recaller> recaller_;
  std::unique_ptr<Reader> reader_;
};

}  // namespace archivefs
