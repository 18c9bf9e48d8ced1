// The distributed solver: the MPI ranks that a program lends to a handle, and IPARM(51) and (52).
#pragma once

#include <functional>

#include "client/compat/pardiso/session.h"

namespace factord::dialect::panua {

// Runs one call of pardiso, which gives its `error`, while the other ranks of `pt` work for it. The
// call is told how many ranks there are: 0 if pardiso_mpi_init has given `pt` none.
Status LeadRanks(const void* pt, const std::function<int(int ranks)>& call) noexcept;

// Puts IPARM(51) and IPARM(52) into the call's settings.
Status ChooseRanks(Call& call, int lent_ranks);

}  // namespace factord::dialect::panua
