"""The communities' mathematics. Arrays are points × quarter hours, in kWh."""
