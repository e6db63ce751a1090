"""Trading and matching. Arrays are members × steps, in kWh and EUR per kWh."""
